"""Kills or stops a random process of a run at a random moment. `make campaign` runs it."""
