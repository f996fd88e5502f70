"""What runs a co-simulation: signals, step protocol, HELICS link, supervisor, run file."""
