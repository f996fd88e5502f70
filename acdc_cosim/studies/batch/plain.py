"""Results as JSON values. Unlike a pickle, reading one imports nothing and calls no constructor.

A list is `[tag, ...]`; anything else stands for itself.
"""

import sys
from base64 import b64decode, b64encode
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np

from ...errors import Error

_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def encode(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _COLLECTIONS.values():
        return [kind.__name__, *map(encode, value)]
    if kind is dict:
        return ["dict", *([encode(key), encode(item)] for key, item in value.items())]
    if kind is complex:
        return ["complex", value.real, value.imag]
    if kind is bytes:
        return ["bytes", b64encode(value).decode()]
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind not in "OV":
        data = value.dtype.str, b64encode(value.tobytes()).decode()
        if kind is np.ndarray:
            return ["array", *data, value.shape, value.flags.writeable]
        return ["scalar", *data]
    name = f"{kind.__module__}:{kind.__qualname__}"
    if "<locals>" not in name:
        if isinstance(value, Enum):
            return ["enum", name, value.name]
        if isinstance(value, Error):
            return ["error", name, str(value)]
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return ["record", name, dict(zip(value._fields, map(encode, value), strict=True))]
        if is_dataclass(value):
            return ["record", name, {f.name: encode(getattr(value, f.name)) for f in fields(value)}]
    raise TypeError(f"a result of type {kind.__qualname__}")


def decode(plain: Any) -> Any:
    """Raises `ValueError`, `TypeError` or `LookupError` for what `encode` did not write."""
    match plain:
        case None | bool() | int() | float() | str():
            return plain
        case [str(tag), *items] if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](map(decode, items))
        case ["dict", *pairs]:
            return {decode(key): decode(item) for key, item in pairs}
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["bytes", text]:
            return b64decode(text)
        case ["scalar", str(dtype), text]:
            return np.frombuffer(b64decode(text), dtype)[0]
        case ["array", str(dtype), text, shape, writeable]:
            array = np.frombuffer(b64decode(text), dtype).reshape(shape)
            return array.copy() if writeable else array
        case ["enum", str(name), member] if issubclass(kind := _loaded_class(name), Enum):
            return kind[member]
        case ["error", str(name), message] if issubclass(kind := _loaded_class(name), Error):
            return Exception.__new__(kind, message)
        case ["record", str(name), dict(values)]:
            return _record(_loaded_class(name), {key: decode(values[key]) for key in values})
    raise ValueError("not a result")


def _loaded_class(name: str) -> Any:
    module, path = name.split(":")
    found: Any = sys.modules[module]
    for part in path.split("."):
        found = vars(found)[part]
    if not isinstance(found, type):
        raise TypeError(f"{name} is no class")
    return found


def _record(kind: Any, values: dict[str, Any]) -> Any:
    if issubclass(kind, tuple) and getattr(kind, "_fields", None) == tuple(values):
        return tuple.__new__(kind, values.values())
    if [field.name for field in fields(kind)] != list(values):
        raise TypeError(f"{kind.__name__} has other fields")
    record = object.__new__(kind)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record
