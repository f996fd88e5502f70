"""Dispatch that withstands outages."""
