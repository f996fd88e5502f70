"""The forms in which a case can be written. The command line lists them without loading any."""

from pathlib import Path

# By suffix. Where there are several, the first is the usual one.
_MATLAB = ("matpower", "matpower1", "powermodelsacdc", "matacdc", "fubm")
DIALECTS: dict[str, tuple[str, ...]] = {
    ".m": _MATLAB,
    ".mat": _MATLAB,
    ".raw": ("raw33", "raw32", "raw34", "raw35"),
    ".toml": ("toml",),
}


def dc_file_beside(path: Path) -> Path:
    """Where the `matacdc` dialect puts its second file."""
    return path.with_stem(f"{path.stem}_dc")
