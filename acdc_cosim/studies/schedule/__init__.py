"""Dispatch over several periods."""
