"""MATPOWER cases and their dialects. Each module maps one set of matrices."""
