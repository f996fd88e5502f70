"""Damaged files for each parser: `make fuzz` searches by coverage, and the tests take a sample."""
