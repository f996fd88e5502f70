"""Readers and writers of cases, profiles and scenarios."""
