"""From a name or path to a file: bundled ones, and those that a file refers to."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from ..errors import InputError, unknown

_FOLDERS = {"case": "networks", "scenario": "scenarios"}


def bundled(kind: str) -> dict[str, Path]:
    folder = Path(str(files("acdc_cosim.cases"))) / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(kind: str, name: str | Path, folder: Path = Path(), within: Path | None = None) -> Path:
    """The file `name` in `folder`, else the bundled one. It must not lie outside `within`."""
    known = bundled(kind) if kind in _FOLDERS else {}
    try:
        return _located(kind, str(name), folder, within, known)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(name)!r} is not a usable path: {error}") from None


def _located(
    kind: str, name: str, folder: Path, within: Path | None, known: dict[str, Path]
) -> Path:
    def is_allowed(path: Path) -> bool:
        return not within or _stays_within(path, within.resolve())

    path = folder / name
    if is_allowed(path) and path.is_file():
        return path
    if name.lower() in known:
        return known[name.lower()]
    if not is_allowed(path):
        raise InputError(f"'{name}' lies outside the server's data folder")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a {kind} file")
    if (found := _as_on_windows(folder, name, is_allowed)) and found.is_file():
        return found
    for suffix in (".dyr",) if kind == "DYR" else (".toml", ".m", ".mat", ".raw", ".csv", ".xlsx"):
        if is_allowed(longer := folder / f"{name}{suffix}") and longer.is_file():
            raise InputError(f"{path}: there is no such file; did you mean '{name}{suffix}'?")
    if known and not path.suffix and name == path.name:
        raise InputError(f"there is no such file, and {unknown(f'bundled {kind}', name, known)}")
    raise InputError(f"{path}: there is no such file")


def _stays_within(path: Path, root: Path) -> bool:
    """A detour through another folder would tell whether that one exists."""
    passed = map(Path.resolve, path.parents)
    is_direct = all(each.is_relative_to(root) or root.is_relative_to(each) for each in passed)
    return is_direct and path.resolve().is_relative_to(root)


def _as_on_windows(path: Path, name: str, is_allowed: Callable[[Path], bool]) -> Path | None:
    """With backslashes between folders, and in any letter case, if just one file matches."""
    for part in Path(name.replace("\\", "/")).parts:
        matches = [path / part]
        if not matches[0].exists() and path.is_dir():
            matches = [each for each in path.iterdir() if each.name.lower() == part.lower()]
        if len(matches) != 1 or not is_allowed(matches[0]):
            return None
        [path] = matches
    return path
