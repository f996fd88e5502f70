"""Messages as bytes: a length, a JSON header, then every array as little-endian doubles."""

import json
import struct
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..network.table import Columns

_LENGTH = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Message:
    fields: dict[str, Any] = field(default_factory=dict)
    columns: Columns = field(default_factory=dict)

    def encode(self) -> bytes:
        sizes = {key: len(values) for key, values in self.columns.items()}
        header = json.dumps({"fields": self.fields, "columns": sizes}).encode()
        values = np.concatenate([np.zeros(0), *self.columns.values()], dtype="<f8")
        return _LENGTH.pack(len(header)) + header + values.tobytes()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        header = json.loads(data[_LENGTH.size : end])
        values, columns, at = np.frombuffer(data[end:], "<f8"), {}, 0
        for key, size in header["columns"].items():
            columns[key], at = values[at : at + size], at + size
        return cls(header["fields"], columns)
