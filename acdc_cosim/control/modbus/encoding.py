"""Numbers as 16-bit words, and back."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from math import isfinite, nan

import numpy as np

from ...formats.modbus_keys import NumberType

# Each type's `struct` code, and what it holds for "no value": the markers of SunSpec.
_TYPES: dict[NumberType, tuple[str, float]] = {
    "int16": (">h", -(2**15)),
    "uint16": (">H", 2**16 - 1),
    "int32": (">i", -(2**31)),
    "uint32": (">I", 2**32 - 1),
    "float32": (">f", nan),
    "float64": (">d", nan),
}


@dataclass(frozen=True)
class Encoding:
    """A value is the stored number times `scale`. The default serves for a bit too."""

    type: NumberType = "uint16"
    scale: float = 1
    low_first: bool = False

    @property
    def width(self) -> int:
        return struct.calcsize(_TYPES[self.type][0]) // 2

    def words(self, value: float) -> list[int]:
        """What does not fit becomes the marker: clipped or wrapped, it would pass for a value."""
        code, marker = _TYPES[self.type]
        number = value / self.scale
        packed = struct.pack(code, marker)
        if isfinite(number):
            with suppress(OverflowError, struct.error):
                packed = struct.pack(code, round(number) if "int" in self.type else number)
        return self._ordered(struct.unpack(f">{self.width}H", packed))

    def value(self, words: Sequence[int]) -> float:
        """NaN for the marker."""
        code, marker = _TYPES[self.type]
        (number,) = struct.unpack(code, struct.pack(f">{self.width}H", *self._ordered(words)))
        if number == marker or not isfinite(number):
            return nan
        # In decimals, so that 1.1 as a float32, or as 11 tenths, is not above a limit of 1.1.
        digits = str(np.float32(number) if self.type == "float32" else number)
        return float(Decimal(digits) * Decimal(str(self.scale)))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_first else words)
