"""Federates as plain objects in this process, without HELICS."""

from collections.abc import Mapping, Sequence
from typing import Self

from ..errors import NoSolutionError
from ..formats.scenario import Scenario
from ..network.table import Columns
from .commands import Orders
from .federate import (
    Device,
    Dispatcher,
    Federate,
    Grid,
    Reply,
    Report,
    Request,
    Start,
    new_federate,
)
from .signals import federates_of


class SingleProcess:
    def __init__(self, scenario: Scenario, members: Sequence[str]) -> None:
        self._scenario, self._members = scenario, members
        self.pids: dict[str, int] = {}
        self.federates: dict[str, Federate] = {}

    @classmethod
    def monolithic(cls, scenario: Scenario) -> Self:
        """One federate, and so one Newton system, in place of ac, mtdc and hpfc."""
        others = [name for name in federates_of(scenario) if name in ("wind", "dispatcher")]
        return cls(scenario, ["monolith", *others])

    def start(self, start: Start = Start()) -> None:  # noqa: B008 (it is frozen)
        self.federates = {name: new_federate(name, self._scenario, start) for name in self._members}

    def step(self, orders: Orders) -> dict[str, Report]:
        federates, announced, known = self.federates.values(), Columns(), Columns()
        for federate in federates:
            announced |= (inputs := federate.begin(orders))
            known |= {} if isinstance(federate, Grid | Device) else inputs
        for dispatcher in (each for each in federates if isinstance(each, Dispatcher)):
            dispatcher.take(announced)
            known |= dispatcher.set_points()
        grid = next(each for each in federates if isinstance(each, Grid))
        devices = {name: each for name, each in self.federates.items() if isinstance(each, Device)}
        for federate in grid, *devices.values():
            federate.take(known)
        try:
            grid.solve(_DirectCalls(grid, devices))
            for name, request in grid.last_word().items():
                devices[name].respond(request)
        except NoSolutionError as error:
            for federate in grid, *devices.values():
                federate.failure = str(error)
        return {name: federate.report() for name, federate in self.federates.items()}

    def check(self) -> None:
        """There is no process to watch."""

    def close(self, *, orderly: bool) -> None:
        for federate in self.federates.values():
            federate.close()


class _DirectCalls:
    def __init__(self, grid: Grid, devices: Mapping[str, Device]) -> None:
        self._grid, self._devices = grid, devices

    def start(self) -> Mapping[str, Reply]:
        return {name: device.start() for name, device in self._devices.items()}

    def exchange(self, requests: Mapping[str, Request]) -> Mapping[str, Reply]:
        self._grid.exchanges += 1
        return {name: device.respond(requests[name]) for name, device in self._devices.items()}
