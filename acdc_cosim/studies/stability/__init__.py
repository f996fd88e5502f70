"""Whether an operating point survives a fault, and by what margin."""
