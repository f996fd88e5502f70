"""Messages as bytes: a length, a JSON header, then every array as little-endian doubles."""

import json
import struct
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ..network.table import Columns

_LENGTH = struct.Struct("<I")
_NOTHING = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Message:
    fields: dict[str, Any] = field(default_factory=dict)
    columns: Columns = field(default_factory=dict)

    def encode(self) -> bytes:
        columns = self.columns
        keys, layout = _layout(tuple(columns), tuple(map(len, columns.values())))
        header = f'{{"fields": {json.dumps(self.fields)}, "columns": {layout}}}'.encode()
        values = np.concatenate([_NOTHING, *[columns[key] for key in keys]], dtype="<f8")
        return _LENGTH.pack(len(header)) + header + values.tobytes()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        header = json.loads(data[_LENGTH.size : end])
        values, columns, at = np.frombuffer(data[end:], "<f8"), {}, 0
        for key, size in header["columns"].items():
            columns[key], at = values[at : at + size], at + size
        return cls(header["fields"], columns)

    @classmethod
    def decode_foreign(cls, data: bytes) -> Self:
        """For bytes that `encode` may not have made. A `ValueError` says what is wrong."""
        if (end := _LENGTH.size + int.from_bytes(data[: _LENGTH.size], "little")) > len(data):
            raise ValueError(f"its {len(data)} bytes do not begin with the length of a header")
        try:
            header = json.loads(data[_LENGTH.size : end])
        except (ValueError, RecursionError):
            raise ValueError("its header is not JSON") from None
        for part in "fields", "columns":
            if not (isinstance(header, dict) and isinstance(header.get(part), dict)):
                raise ValueError(f"its header has no object '{part}'")
        for key, size in header["columns"].items():
            if type(size) is not int or size < 0:
                raise ValueError(f"its header gives {size!r:.40} as the length of '{key}'")
        if (count := sum(header["columns"].values())) * 8 != len(data) - end:
            raise ValueError(
                f"its header lists {count} doubles, but {len(data) - end} bytes follow"
            )
        return cls.decode(data)


@lru_cache(maxsize=64)
def _layout(keys: tuple[str, ...], sizes: tuple[int, ...]) -> tuple[list[str], str]:
    """Sorted, for readers whose JSON library forgets the order of keys."""
    by_key = dict(sorted(zip(keys, sizes, strict=True)))
    return list(by_key), json.dumps(by_key)
