"""The data elements of a level 5 MAT-file, as MATLAB's -v6 and -v7 write them.

scipy reads these too, but some damaged files crash the whole process in its C code.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

HEADER_BYTES = 128
BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # by the end of the header

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_STRUCT, _CHARACTERS, _NUMERIC = 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

# What a damaged file raises.
DAMAGE = (ValueError, LookupError, TypeError, RecursionError, struct.error, zlib.error)

Element = tuple[int, memoryview]  # its type and its bytes
# A real array, a string, the fields of one struct, or None for anything else.
Value = NDArray[Any] | str | dict[str, Any] | None


def mat_values(data: bytes, order: str) -> dict[str, Value]:
    values = {}
    for kind, body in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            ((kind, body),) = _elements(memoryview(zlib.decompress(body)), order)
        if kind == _MATRIX:
            name, values[name] = _matrix(body, order)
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


def _matrix(body: memoryview, order: str) -> tuple[str, Value]:
    def numbers(element: Element) -> NDArray[Any]:
        return np.frombuffer(element[1], order + _NUMBER_TYPES[element[0]])

    if not body:
        return "", np.zeros((0, 0))
    first, sizes, label, *content = _elements(body, order)
    flags, name = int(numbers(first)[0]), bytes(label[1]).decode("latin-1")
    shape, array_class = numbers(sizes).tolist(), flags & 0xFF
    if array_class in _NUMERIC and not flags & _COMPLEX_FLAG:
        return name, numbers(content[0]).reshape(shape, order="F")
    if array_class == _CHARACTERS:
        return name, numbers(content[0]).astype("u1").tobytes().decode("latin-1")
    if array_class == _STRUCT and shape == [1, 1]:
        width, names, *fields = content
        keys = np.frombuffer(names[1], f"S{numbers(width)[0]}").tolist() if fields else []
        return name, {
            key.decode("latin-1"): _matrix(field, order)[1]
            for key, (_, field) in zip(keys, fields, strict=True)
        }
    return name, None
