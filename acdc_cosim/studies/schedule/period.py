"""One of the operating points of a schedule."""

from typing import NamedTuple

from ...network.model import Network


class Period(NamedTuple):
    """`name` is worded as in "period 3". One that is `elastic` breaks its limits if it must."""

    name: str
    network: Network
    length_s: float
    elastic: bool = False

    def label(self, start: str) -> str:
        """For rows and bounds, where braces take an element's id."""
        return f"{start} {self.name.replace('{', '{{').replace('}', '}}')}"
