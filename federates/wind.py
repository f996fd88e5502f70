"""Wind: the power available at each farm, and a forecast of it."""

from collections.abc import Sequence
from math import exp, expm1, nan, sqrt

import numpy as np

from acdc_cosim.devices.wind_resource import SyntheticSpeed, turbine_share
from acdc_cosim.formats.scenario import Scenario, Series
from acdc_cosim.formats.scenario_keys import WindProfile
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.federate import FORECAST, Federate


class _Farm:
    def __init__(self, profile: WindProfile, rating_mw: float) -> None:
        self.row, self.profile, self._rating_mw = profile.farm - 1, profile, rating_mw
        self._source: Series | SyntheticSpeed
        if profile.is_given:
            self._source = Series(profile)
        else:
            seed = profile.seed or 0
            self._source = SyntheticSpeed(seed, profile.mean_speed_m_s, profile.correlation_s)

    def move_to(self, time_s: float) -> None:
        if isinstance(self._source, SyntheticSpeed):
            self._source.forget_before(time_s)

    def speed_m_s(self, time_s: float) -> float:
        return self._source.at(time_s) if self.profile.is_speed else nan

    def available_mw(self, time_s: float) -> float:
        profile, value = self.profile, self._source.at(time_s)
        if not profile.is_speed:
            return self._within_rating(value)
        speeds = profile.cut_in_m_s, profile.rated_m_s, profile.cut_out_m_s
        return self._rating_mw * turbine_share(
            value, *speeds, profile.curve_m_s, profile.curve_share
        )

    def forecast_mw(
        self, step: int, time_s: float, leads_s: Sequence[float], now_mw: float, mean_mw: float
    ) -> list[float]:
        profile, memory_s = self.profile, self.profile.correlation_s
        if profile.forecast == "persistence":  # fading towards the mean so far
            return [mean_mw + (now_mw - mean_mw) * exp(-lead_s / memory_s) for lead_s in leads_s]
        noise = np.random.default_rng([profile.seed or 0, profile.farm, step]).standard_normal()
        error_mw = noise * profile.forecast_error * self._rating_mw

        def growth(lead_s: float) -> float:
            """As the spread of a process that forgets its past."""
            spread, usual = (expm1(-2 * s / memory_s) for s in (lead_s, profile.forecast_lead_s))
            return sqrt(spread / usual)

        return [
            self._within_rating(self.available_mw(time_s + lead_s) + error_mw * growth(lead_s))
            for lead_s in leads_s
        ]

    def _within_rating(self, p_mw: float) -> float:
        return min(max(p_mw, 0), self._rating_mw)


class WindFederate(Federate):
    """A farm without a profile stays at the case's value."""

    owns = ("wind",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        ratings_mw = scenario.network.wind_farms.rating_mw
        self._farms = [_Farm(each, ratings_mw[each.farm - 1]) for each in scenario.settings.wind]
        self._sum_mw = np.zeros(len(ratings_mw))

    def begin(self, orders: Orders) -> Columns:
        announced = super().begin(orders)
        if not orders.horizon_s:
            return announced
        later = self.scenario.horizon_steps(orders.step, orders.horizon_s)[1:-1]
        leads_s = [self.scenario.time_s(step) - self.time_s for step in later]
        forecast_mw = np.tile(self.network.wind_farms.available_mw, (len(later), 1))
        for farm in self._farms:
            forecast_mw[:, farm.row] = self._forecast_mw(farm, leads_s)
        return announced | {FORECAST: forecast_mw.ravel()}

    def profiles(self) -> Columns:
        available_mw = self.scenario.network.wind_farms.usable_mw
        for farm in self._farms:
            farm.move_to(self.time_s)
            available_mw[farm.row] = farm.available_mw(self.time_s)
        self._sum_mw = self._sum_mw + available_mw
        return {"wind.available_mw": available_mw}

    def results(self) -> Columns:
        forecast_mw = self.network.wind_farms.available_mw.copy()
        speed_m_s = np.full(len(forecast_mw), nan)
        for farm in self._farms:
            [forecast_mw[farm.row]] = self._forecast_mw(farm, [farm.profile.forecast_lead_s])
            speed_m_s[farm.row] = farm.speed_m_s(self.time_s)
        return {"wind.forecast_mw": forecast_mw, "wind.speed_m_s": speed_m_s}

    def _forecast_mw(self, farm: _Farm, leads_s: Sequence[float]) -> list[float]:
        step, now_mw = self.orders.step, self.network.wind_farms.available_mw[farm.row]
        mean_mw = self._sum_mw[farm.row] / (step + 1)
        return farm.forecast_mw(step, self.time_s, leads_s, now_mw, mean_mw)

    def save(self) -> Columns:
        return {"sum_mw": self._sum_mw}

    def restore(self, saved: Columns) -> None:
        self._sum_mw = saved["sum_mw"]
