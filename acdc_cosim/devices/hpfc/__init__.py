"""The Hybrid Power Flow Controller: its circuit, its modes, and its place in an optimisation."""
