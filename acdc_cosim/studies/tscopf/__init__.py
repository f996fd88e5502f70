"""The cheapest dispatch that survives a fault."""
