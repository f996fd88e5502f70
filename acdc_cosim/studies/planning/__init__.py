"""Studies that compare designs and settings."""
