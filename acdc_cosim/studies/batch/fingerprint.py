"""Names for pieces of work that follow from their content alone, in any process.

A pickle will not do: its bytes depend on which objects are shared, and on the order of sets.
"""

import copyreg
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...errors import InputError

_PACKAGE = __name__.partition(".")[0]


@cache
def release() -> str:
    """The version, with a digest of the source, which can change while the version does not."""
    digest = sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    try:
        version = metadata.version("acdc-cosim")
    except metadata.PackageNotFoundError:
        version = "uninstalled"
    return f"acdc-cosim {version} ({digest.hexdigest()[:12]})"


def fingerprints(job: Any, items: Sequence[Any]) -> list[str]:
    shared = _digest((release(), job), ())
    return [_digest((shared, item), ()).hex()[:32] for item in items]


def _digest(value: Any, within: tuple[int, ...]) -> bytes:
    kind = type(value)
    digest = sha256(f"{kind.__module__}.{kind.__qualname__}:".encode())
    if kind is bytes:
        digest.update(value)
    elif value is None or kind in (bool, int, float, complex, str):
        digest.update(ascii(value).encode())
    elif id(value) in within:  # it holds itself
        digest.update(b"%d" % within.index(id(value)))
    else:
        parts = [_digest(part, (*within, id(value))) for part in _parts(value)]
        digest.update(b"".join(sorted(parts) if isinstance(value, set | frozenset) else parts))
    return digest.digest()


def _parts(value: Any) -> Sequence[Any]:
    if type(value) in (list, tuple) or isinstance(value, set | frozenset):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if type(value) is np.ndarray:
        content = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [str(value.dtype), value.shape, content]
    if isinstance(value, ModuleType):
        own = _is_users(value.__name__)
        return [value.__name__, _source(value.__name__), _settings(value) if own else {}]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType | type):
        return [value.__module__, value.__qualname__, *_definition(value)]
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except TypeError as error:
        raise InputError(f"a checkpoint cannot tell this work from other work: {error}") from None
    if isinstance(recipe, str):  # a global's name
        return [recipe, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _definition(value: FunctionType | type) -> list[Any]:
    """A user's own code may change between runs, and so may the globals that it reads."""
    own = _is_users(value.__module__)
    if isinstance(value, type):
        bases = [base for base in value.__mro__ if _is_users(base.__module__)]
        methods = [each for base in bases for each in vars(base).values() if _is_written(each)]
        return [_source(value.__module__), methods, *map(_settings, bases)]
    if not own and "<" not in value.__qualname__:
        return []
    names = _names(value.__code__) if own else []
    read = {name: value.__globals__[name] for name in names if name in value.__globals__}
    closed_over = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, closed_over, read]


def _settings(holder: ModuleType | type) -> dict[str, Any]:
    """Its public attributes that are plain data."""
    plain = bool, int, float, complex, str, bytes, list, tuple, dict, set, np.ndarray
    named = vars(holder).items()
    return {name: each for name, each in named if name[0] != "_" and type(each) in plain}


def _is_written(member: Any) -> bool:
    """Not a method that `dataclass`, `NamedTuple` or `Enum` adds."""
    return isinstance(member, FunctionType) and (
        member.__name__ in ("__call__", "__post_init__") or not member.__name__.startswith("__")
    )


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_users(module: str | None) -> bool:
    top = str(module).partition(".")[0]
    if top == _PACKAGE or top in sys.stdlib_module_names:
        return False
    return not {"site-packages", "dist-packages"} & set(_file(module).parts)


def _file(module: str | None) -> Path:
    return Path(getattr(sys.modules.get(str(module)), "__file__", None) or "")


@cache
def _source(module: str) -> bytes:
    path = _file(module)
    return sha256(path.read_bytes()).digest() if _is_users(module) and path.is_file() else b""
