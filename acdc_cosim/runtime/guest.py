"""One of our federates in this process, on a broker that is not ours."""

from collections.abc import Callable
from math import inf

from ..errors import RunError
from ..formats.federation_keys import FederationKeys
from ..formats.scenario import Scenario
from .commands import Orders
from .federate import Report
from .helics_config import SUPERVISOR, Config, partners
from .membership import Membership
from .protocol import FederateSide
from .shared_holds import SharedHolds, holds_message
from .signals import federates_of


class Guest:
    """Given a scenario it is alone, and otherwise a supervisor leads it.

    `interrupt` is called while waiting, and ends the wait by raising.
    """

    def __init__(
        self,
        name: str,
        connection: Config,
        scenario: Scenario | None,
        interrupt: Callable[[], None],
    ) -> None:
        self.name, self._connection, self._own = name, connection, scenario
        self._membership = Membership(interrupt)
        self._side: FederateSide | None = None
        self.is_led, self.first_step = scenario is None, 0

    def join(self) -> Scenario:
        name, own, membership = self.name, self._own, self._membership
        self._side = side = membership.connect(
            lambda: FederateSide(name, self._connection, alone=not self.is_led), self._connection
        )
        if own is None:
            # Once the supervisor is there, its own deadline holds.
            membership.meet(side.link, [SUPERVISOR], FederationKeys().join_timeout_s)
            membership.join(inf)
            scenario, distrusted = membership.call(side.read_setup), []
            self.first_step = side.begun.step
            if name not in federates_of(scenario):
                raise RunError("the supervisor's scenario has nothing for it to do")
        else:
            scenario, keys = own, own.settings.federation or FederationKeys()
            distrusted = [each for each in federates_of(own) if each != name]
            membership.meet(side.link, [n for n in partners(name) if n in distrusted])
            if SUPERVISOR in membership.join(keys.join_timeout_s):
                raise RunError("a supervisor leads this federation, so leave the scenario out")
            self._shared = SharedHolds(own)
        self._scenario = scenario
        membership.call(lambda: side.prepare(scenario, distrusted))
        return scenario

    def follow(self) -> tuple[Orders, Report] | None:
        """The supervisor's next step, if there is one. It may pause, and has its own deadlines."""
        side = self._side
        assert side
        return self._membership.call(
            lambda: (orders, side.step(orders)) if (orders := side.next_orders()) else None
        )

    def step(self, orders: Orders) -> tuple[Orders, Report]:
        """A step alone. The orders come back with what others hold."""
        side, limit_s = self._side, self._scenario.settings.step_timeout_s
        assert side

        def step() -> tuple[Orders, Report]:
            merged = self._shared.merged(orders, side.swap_holds(holds_message(orders)))
            report = side.step(merged)
            side.end_step()
            return merged, report

        return self._membership.step(step, orders.step, limit_s)

    def check(self) -> None:
        self._membership.check(all_are_needed=False)

    def close(self, failure: str | None) -> None:
        """A failure ends the whole federation, or the others would go on without us."""
        if failure:
            self._membership.fail(f"federate '{self.name}' failed: {failure}")
        elif self._side:
            self._membership.attempt(self._side.close)
        self._membership.close()
