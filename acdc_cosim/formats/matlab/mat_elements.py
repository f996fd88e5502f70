"""The data elements of a level 5 MAT-file, as MATLAB's -v6 and -v7 write them.

scipy reads these too, but some damaged files crash the whole process in its C code.
"""

import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits

HEADER_BYTES = 128
BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # by the end of the header

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_STRUCT, _CHARACTERS, _NUMERIC = 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

# What a damaged file raises.
DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    OverflowError,
    StopIteration,
    struct.error,
    zlib.error,
)

Element = tuple[int, memoryview]  # its type and its bytes
# A real array, a string, the fields of one struct, or None for anything else.
Value = NDArray[Any] | str | dict[str, Any] | None


def mat_values(path: Path, data: bytes, order: str) -> dict[str, Value]:
    values, unpacked, reader = {}, 0, _Reader(path, order)
    for kind, body in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            plain = stream.decompress(body, limits.UNPACKED_BYTES.most - unpacked + 1)
            limits.UNPACKED_BYTES.check(unpacked := unpacked + len(plain), path)
            if not stream.eof:
                raise ValueError("an element is cut short")
            ((kind, body),) = _elements(memoryview(plain), order)
        name, value = reader.matrix(body if kind == _MATRIX else memoryview(b""))
        if name:
            values[name] = value
    return values


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes share the eight of their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("an element is cut short")
        yield kind, data[start : start + size]
        data = data[end:]


class _Reader:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._count = path, order, 0

    def matrix(self, body: memoryview, depth: int = 0) -> tuple[str, Value]:
        self._count += 1
        limits.VARIABLES.check(self._count, self._path)
        if not body:
            return "", np.zeros((0, 0))
        content = _elements(body, self._order)
        first, sizes, label = islice(content, 3)
        flags, name = int(self._numbers(first)[0]), bytes(label[1]).decode("latin-1")
        shape, array_class = self._numbers(sizes)[:3].tolist(), flags & 0xFF
        if array_class in _NUMERIC and not flags & _COMPLEX_FLAG and len(shape) == 2:
            values = self._numbers(next(content))
            limits.VALUES.check(max(values.size, *shape), self._path)
            return name, values.reshape(shape, order="F")
        if array_class == _CHARACTERS:
            return name, self._numbers(next(content)).astype("u1").tobytes().decode("latin-1")
        # A case is one struct. What is within its own structs, such as results, is of no use.
        if array_class == _STRUCT and shape == [1, 1] and not depth:
            width, names = islice(content, 2)
            keys = np.frombuffer(names[1], f"S{self._numbers(width)[0] if names[1] else 1}")
            return name, {
                key.decode("latin-1"): self.matrix(field, depth + 1)[1]
                for key, (_, field) in zip(keys, content, strict=True)
            }
        return name, None

    def _numbers(self, element: Element) -> NDArray[Any]:
        return np.frombuffer(element[1], self._order + _NUMBER_TYPES[element[0]])
