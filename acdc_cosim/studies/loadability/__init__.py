"""How much load can be added at a bus: by power flow to the nose, or by optimisation."""
