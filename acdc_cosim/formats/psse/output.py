"""Single lines of a RAW file that is being written."""

from collections import Counter
from math import copysign, isinf
from string import ascii_uppercase, digits

from ...errors import InputError
from ...network.model import Network
from .layout import NO_LIMIT, layout

_SYMBOLS = digits + ascii_uppercase
_IDS = [*map(str, range(1, 100)), *(a + b for a in ascii_uppercase for b in _SYMBOLS)]


class Output:
    def __init__(self, network: Network, version: int) -> None:
        self.network, self.version = network, version
        self.buses = {bus["id"]: bus for bus in network.buses.rows()}
        self._counts: Counter[tuple[object, ...]] = Counter()

    def line(self, kind: str, last: str = "", /, **values: float | str) -> str:
        """Every field is spelled out, up to the `last`."""
        fields = layout(kind, self.version)
        names = list(fields.places)[: fields.places[last] + 1 if last else None]
        return ", ".join(_text(values[n]) if n in values else fields.defaults[n] for n in names)

    def id(self, kind: str, *buses: int) -> str:
        """Tells apart the elements at the same buses."""
        key = kind, *sorted(buses)
        self._counts[key] += 1
        if self._counts[key] > len(_IDS):
            cause = f"RAW cannot name more than {len(_IDS)} of kind {kind} at bus {buses[0]}"
            raise InputError(f"{self.network.name}: {cause}")
        return _IDS[self._counts[key] - 1]


def or_zero(rating: float) -> float:
    return 0 if isinf(rating) else rating


def _text(value: float | str) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    number = copysign(NO_LIMIT, value) if isinf(value) else float(value)
    return repr(number + 0.0).removesuffix(".0")
