"""Takes the peers' values into each step, and publishes the step's results to them."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from math import isfinite

from ...errors import CommandError, InputError, RunError
from ..commands import Command
from ..coupling import Coupling
from ..run_file import Step
from ..supervisor import Run
from .channel import Channel
from .plan import Peer, Plan
from .session import Arrivals, Session


class Gateway(Coupling):
    def __init__(self, run: Run, federation: str) -> None:
        """`federation` is the address of the federates' broker."""
        self._run = run
        self._plan = Plan(run.scenario, run.signals, insecure=run.insecure)
        self._plan.require_apart_from(federation)
        self._session: Session | None = None
        self._arrivals: Future[Arrivals]
        self._has_been_good: set[Channel] = set()
        self._bad: set[Channel] = set()
        self._departed: set[str] = set()

    def open(self) -> None:
        self._session = session = Session(self._plan, self._run.check)
        if self._plan.is_host:
            self._run.listening("peers", session.host())
        session.join()
        self._first_step = step = self._run.status().steps
        self._arrivals = session.request(step, self._run.scenario.time_s(step))

    def before_step(self, step: int) -> None:
        assert self._session
        arrivals = self._session.wait(self._arrivals, self._run.scenario.time_s(step))
        for peer in self._plan.peers:
            if peer.name in arrivals.departed:
                self._note_departure(peer, step)
            self._offer(peer, self._decoded(peer, step, arrivals.values))

    def after_step(self, step: Step) -> None:
        assert self._session
        self._session.publish(self._results(step))
        # At once, so that peers work while a paced run waits for the clock.
        if (coming := step.step + 1) < self._run.scenario.steps:
            self._arrivals = self._session.request(coming, self._run.scenario.time_s(coming))

    def close(self, *, orderly: bool) -> None:
        if self._session:
            self._session.close(orderly=orderly)

    def _results(self, step: Step) -> dict[str, list[float]]:
        is_solved, positions = step.failure is None, self._run.signals.positions
        results = {self._plan.solved_key: [float(is_solved)]}
        for key, channel in self._plan.outputs.items():
            if is_solved and channel.is_due(step.step):
                values = step.values[[positions[name] for name in channel.signals]].tolist()
                if all(map(isfinite, values)):
                    results[key] = channel.encode(values)
        return results

    def _decoded(
        self, peer: Peer, step: int, values: Mapping[Channel, Sequence[float]]
    ) -> dict[Channel, dict[str, float]]:
        decoded = {}
        for channel in peer.inputs:
            try:
                if channel in values:
                    decoded[channel] = channel.decode(values[channel])
                elif step == self._first_step:
                    raise InputError("nothing has been published yet")
            except InputError as error:
                self._note_bad(peer, channel, str(error))
        return decoded

    def _offer(self, peer: Peer, decoded: Mapping[Channel, Mapping[str, float]]) -> None:
        """As one command if that is taken, or else each by itself."""
        if len(decoded) > 1:
            with suppress(InputError, CommandError):
                return self._hold(peer, decoded)
        for channel, values in decoded.items():
            try:
                self._hold(peer, {channel: values})
            except (InputError, CommandError) as error:
                self._run.check()  # a run that is ending refuses everything
                self._note_bad(peer, channel, str(error))
        return None

    def _hold(self, peer: Peer, decoded: Mapping[Channel, Mapping[str, float]]) -> None:
        holds = {name: value for values in decoded.values() for name, value in values.items()}
        self._run.offer(Command(holds), f"peer:{peer.name}")
        self._has_been_good.update(decoded)
        for channel in decoded:
            if channel in self._bad:
                self._bad.remove(channel)
                self._run.note("peer_input_good", f"'{channel.key}' of {peer.name} is in use")

    def _note_bad(self, peer: Peer, channel: Channel, cause: str) -> None:
        if channel not in self._bad:
            self._bad.add(channel)
            kept = "its last good" if channel in self._has_been_good else "the scenario's"
            text = f"'{channel.key}' of {peer.name} is not used, and {kept} value stays: {cause}"
            self._run.note("peer_input_bad", text)

    def _note_departure(self, peer: Peer, step: int) -> None:
        if not peer.may_leave:
            raise RunError(
                f"the peer '{peer.name}' has left or crashed before "
                f"{self._run.scenario.time_s(step):.9g} s; if it is meant to, set may_leave = true"
            )
        if peer.name not in self._departed:
            self._departed.add(peer.name)
            self._run.note("peer_left", f"{peer.name} has left, and its last good values stay")
