"""From a name or path to a file: bundled ones, and those that a file refers to."""

from importlib.resources import files
from pathlib import Path

from ..errors import InputError, unknown

_FOLDERS = {"case": "networks", "scenario": "scenarios"}


def bundled(kind: str) -> dict[str, Path]:
    folder = Path(str(files("acdc_cosim.cases"))) / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(kind: str, name: str | Path, folder: Path = Path(), within: Path | None = None) -> Path:
    """The file `name` in `folder`, else the bundled one. It must not lie outside `within`."""
    path = folder / name
    known = bundled(kind) if kind in _FOLDERS else {}
    try:
        if within and not path.resolve().is_relative_to(within.resolve()):
            if str(name) in known:
                return known[str(name)]
            raise InputError(f"'{name}' lies outside the server's data folder")
        if path.is_file():
            return path
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(name)!r} is not a usable path: {error}") from None
    if str(name) in known:
        return known[str(name)]
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a {kind} file")
    for suffix in (".dyr",) if kind == "DYR" else (".toml", ".m", ".mat", ".raw", ".csv"):
        if (folder / f"{name}{suffix}").is_file():
            raise InputError(f"{path}: there is no such file; did you mean '{name}{suffix}'?")
    if known and not path.suffix and str(name) == path.name:
        raise InputError(
            f"there is no such file, and {unknown(f'bundled {kind}', str(name), known)}"
        )
    raise InputError(f"{path}: there is no such file")
