"""What congestion and converters cost. The defaults are those of Hamzah's thesis."""

from dataclasses import dataclass
from math import expm1, inf, log1p

import numpy as np

from ...errors import InputError, listing
from ...formats.load_duration import HOURS_PER_YEAR
from ...network.model import Network
from ...network.severity import ratings_mw
from ..checks import require_positive

_MOST = 1e12


@dataclass(frozen=True)
class Prices:
    """Money is in $. Each year, a converter costs `opex_share` of its price to run."""

    congestion_price: float = 1000
    price_per_mw: float = 10_000
    converter_mw: float | None = None
    opex_share: float = 0.75
    discount_rate: float = 0.09
    years: float = 25

    def __post_init__(self) -> None:
        for name, value in (
            ("the congestion price", self.congestion_price),
            ("the converter price", self.price_per_mw),
            ("the OPEX share", self.opex_share),
        ):
            if not 0 <= value <= _MOST:
                raise InputError(f"{name} must be from 0 to {_MOST:g}, not {value:g}")
        if not 0 <= self.discount_rate < 1:
            raise InputError(
                f"the discount rate must be a share from 0 to below 1, as 0.09 is for 9 %, "
                f"not {self.discount_rate:g}"
            )
        require_positive("the converter size", self.converter_mw)
        if not 1 <= self.years < inf:
            raise InputError(f"the number of years must be 1 or more, not {self.years:g}")

    def installed_mw(self, network: Network) -> float:
        """Of the converters in service."""
        table = network.converters
        if self.converter_mw is not None:
            return float(self.converter_mw * table.in_service.sum())
        sizes_mw = ratings_mw(network)["converter"]
        if len(unrated := table.ids[table.in_service & np.isinf(sizes_mw)]):
            raise InputError(
                f"{network.name}: converter {listing(unrated)} has no rating to be priced by; "
                "set its rating_mva, or give all converters one size with --converter-mw"
            )
        return float(sizes_mw[table.in_service].sum())

    def present_cost(self, size_mw: float) -> float:
        return size_mw * self.price_per_mw * (1 + self.opex_share * self._annuity_years)

    def cost_per_h(self, size_mw: float) -> float:
        """The even payment over the lifetime that has the same present cost."""
        return self.present_cost(size_mw) / self._annuity_years / HOURS_PER_YEAR

    def thesis_cost(self, size_mw: float) -> float:
        """The thesis prints a sum over all years, but its totals hold only the last year's term."""
        last_year = self.opex_share * (1 + self.discount_rate) ** -self.years
        return size_mw * self.price_per_mw * (1 + last_year)

    @property
    def _annuity_years(self) -> float:
        """The present value of 1 paid at the end of each year."""
        rate = self.discount_rate
        return -expm1(-self.years * log1p(rate)) / rate if rate else self.years
