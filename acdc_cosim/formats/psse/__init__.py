"""PSS/E RAW files, versions 32 to 35, and DYR files. docs/psse.md says what maps to what."""

from .reader import read_raw
from .writer import raw_text

__all__ = ["raw_text", "read_raw"]
