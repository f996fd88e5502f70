"""PSS/E RAW files."""
