"""What was worked out from the switches, set-points and modes, kept while they stay the same."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ...network.model import Network
from ...network.table import Floats
from .layout import Layout
from .roles import Places
from .settings import AIMS, Settings
from .sizes import asked_of_unrated

_MOST_ENTRIES = 64
_MOVING = {*AIMS, "load_mw"}
T = TypeVar("T")


class Memo:
    """Wind and loads make a new network at every step, so networks are told apart by content."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._entries = layout, dict[Hashable, Any]()

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        # The entry in use goes to the end, and the one unused for longest is dropped.
        entries = self._entries
        value = entries.pop(key) if key in entries else make()
        entries[key] = value
        if len(entries) > _MOST_ENTRIES:
            del entries[next(iter(entries))]
        return value

    def settings(self, x: Floats, network: Network) -> Settings:
        layout, (places, content) = self._layout, self(network, lambda: self._seen_in(network))
        shared = self(
            (places, content, x[layout.fixed].tobytes()),
            lambda: Settings(network, places, layout, layout.parts(x)),
        )
        return self((shared, network), lambda: shared.serving(network))

    def _seen_in(self, network: Network) -> tuple[Places, bytes]:
        """All that `Places` and `Settings` are made from and that a run can change."""
        switched = "bus", "branch", "generator", "wind", "converter", "dc_line"
        switches = [network.table(kind)["in_service"] for kind in switched]
        key = b"".join(each.tobytes() for each in (*switches, network.generators.reactive_control))
        tables = network.converters, network.dc_lines, network.dc_buses
        read = [v for table in tables for name, v in vars(table).items() if name not in _MOVING]
        content = b"".join(v.tobytes() for v in (*read, asked_of_unrated(network.converters)))
        return self(key, lambda: Places(network)), content
