"""What a build of Ipopt is given, and what it gives back."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..callbacks import Callbacks
from ..system import Floats

Options = Mapping[str, str | int | float]


class Ranges(NamedTuple):
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


class Iterate(NamedTuple):
    x: Floats
    multipliers: Floats
    lower_multipliers: Floats
    upper_multipliers: Floats


# From a start to Ipopt's return status and last iterate. It raises what a callback raised.
Backend = Callable[[Callbacks, Ranges, Iterate, Options], tuple[int, Iterate]]
