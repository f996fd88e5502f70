"""Where a stored run stood: its status, and the orders of its steps."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from ..formats.scenario_keys import Settings
from .commands import Orders, first_orders
from .run_file import Recording
from .run_lock import is_being_written
from .status import RunState, Status

_KILLED = "the process that wrote this run was killed, or its disk was full"


def stored_status(path: Path) -> Status:
    file, is_live = Recording(path), is_being_written(path)
    state = RunState(file.status)  # before the steps, so that an ended run shows them all
    about, (steps, time_s, failed_steps) = file.about("scenario"), file.extent()
    keys = Settings.model_validate(about["settings"])
    error = file.about("error") or ""
    if not (state.has_ended or is_live):
        state, error = RunState.FAILED, _KILLED
    status = Status(
        *(path.stem, about["name"], str(path), about["steps"], keys.step_s),
        *(state, steps, time_s, failed_steps),
        error=error,
        speed=keys.realtime.speed if keys.realtime else 0,
    )
    if keys.realtime and steps:
        timing = file.read("system.1.lateness_s", "system.1.overrun")
        status = replace(
            status,
            overruns=int(timing["system.1.overrun"].sum()),
            lateness_s=float(timing["system.1.lateness_s"][-1]),
            worst_lateness_s=float(timing["system.1.lateness_s"].max()),
        )
    return status.counting(file.event_counts()).under(orders_after(file, keys, steps))


def recorded_orders(file: Recording, keys: Settings) -> Iterator[Orders]:
    """Those of each step, without end."""
    orders, commands = first_orders(keys), iter(file.commands())
    due = next(commands, None)
    for step in count():
        while due and due[0] == step:
            orders = orders.after(due[2], by_scheme=due[1] == "scheme")
            due = next(commands, None)
        yield orders
        orders = orders.following()


def orders_after(file: Recording, keys: Settings, steps: int) -> Orders:
    """For the step that follows so many, before any of its own commands."""
    orders = first_orders(keys)
    for step, source, command in file.commands():
        if step < steps:
            orders = orders.after(command, by_scheme=source == "scheme")
    return replace(orders.following(), step=steps)
