"""MATPOWER cases and their dialects."""
