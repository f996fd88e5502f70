"""Bundled networks and scenarios."""
