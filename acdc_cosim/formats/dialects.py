"""The forms in which a case can be written. The command line lists them without loading any."""

# By suffix. Where there are several, the first is the usual one.
_MATLAB = ("matpower", "matpower1", "powermodelsacdc", "matacdc", "fubm")
DIALECTS: dict[str, tuple[str, ...]] = {
    ".m": _MATLAB,
    ".mat": _MATLAB,
    ".raw": ("raw33", "raw32", "raw34", "raw35"),
    ".toml": ("toml",),
}
