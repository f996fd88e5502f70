"""Each device's equations, limits and controls, written once for every study."""
