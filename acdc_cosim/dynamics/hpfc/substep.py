"""One sub-step of all devices. They go in turn, each against the others' latest currents."""

from dataclasses import replace
from functools import cache
from itertools import islice

import casadi

from ...devices.phasor import Phasor
from ...network.state import HpfcLimit, HpfcStage
from ...solvers.kernel import Scalar
from ...solvers.substeps import Substeps
from . import converters, dc_link, outer_loops
from .expressions import ZERO, either, larger_end
from .records import Settings, State
from .surroundings import Converters, Surroundings

# A limit is reported once it costs this share of the rated current.
_NOTICEABLE = 0.005


@cache
def _device_step() -> casadi.Function:
    sizes = {"state": State.size(), "settings": Settings.size(), "network": 12, "rest": 3}
    given = [casadi.SX.sym(name, size) for name, size in sizes.items()]
    state, settings, network, rest = map(casadi.vertsplit, given)
    phasors = _phasors(network)
    after = _stepped(
        State.taken(state, Phasor),
        Settings.taken(settings, Phasor),
        phasors[:2],
        phasors[2:],
        *rest,
    )
    return casadi.Function("hpfc", given, [casadi.vertcat(*after.flat())], {"cse": True})


def compiled(count: int) -> Substeps:
    """The inputs are the Thevenin voltages, and each device's excess over its share.

    The parameters are the settings, the Thevenin impedances, each device's speed, whether it is
    live, and the length of the sub-step.
    """

    def step(x: Scalar, u: Scalar, p: Scalar) -> Scalar:
        states, inputs = casadi.vertsplit(x, State.size()), casadi.vertsplit(u)
        given = iter(casadi.vertsplit(p))
        settings = [casadi.vertcat(*islice(given, Settings.size())) for _ in range(count)]
        impedances = [_phasors([*islice(given, 4 * count)]) for _ in range(2 * count)]
        speeds, live, step_s = [*islice(given, count)], [*islice(given, count)], next(given)
        voltages, excess = _phasors(inputs[: 4 * count]), inputs[4 * count :]
        turned = [
            _turned(State.taken(casadi.vertsplit(state), Phasor), speed * step_s)
            for state, speed in zip(states, speeds, strict=True)
        ]
        for row in range(count):
            own = 2 * row, 2 * row + 1
            sources = [source for each in turned for source in (each.source_1, each.source_2)]
            others = [at for at in range(2 * count) if at not in own]
            seen = [sum((impedances[i][k] * sources[k] for k in others), voltages[i]) for i in own]
            seen += [impedances[i][k] for i in own for k in own]
            after = _device_step()(
                casadi.vertcat(*turned[row].flat()),
                settings[row],
                casadi.vertcat(*(part for each in seen for part in (each.real, each.imag))),
                casadi.vertcat(excess[row], live[row], step_s),
            )
            turned[row] = State.taken(casadi.vertsplit(after), Phasor)
        return casadi.vertcat(*(value for each in turned for value in each.flat()))

    parameters = count * (Settings.size() + 8 * count + 2) + 1
    return Substeps(step, count * State.size(), 5 * count, parameters)


def _phasors(parts: list[Scalar]) -> list[Phasor]:
    return [Phasor(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]


def _turned(state: State, angle: Scalar) -> State:
    """The controls work in a frame that turns with the grid."""
    turn = Phasor(casadi.cos(angle), casadi.sin(angle))
    return replace(state, **{name: getattr(state, name) * turn for name in sorted(State.PHASORS)})


def _stepped(
    state: State,
    settings: Settings,
    voltages: list[Phasor],
    impedances: list[Phasor],
    share_excess: Scalar,
    live: Scalar,
    step_s: Scalar,
) -> State:
    running, off = state.stage == int(HpfcStage.RUNNING), state.stage == int(HpfcStage.OFF)
    settings = replace(settings, leak=settings.leak * running)
    around = Surroundings(state, settings, voltages, impedances)
    state = outer_loops.sensed(state, step_s)
    state = outer_loops.with_references(state, settings, around, share_excess, step_s)
    charging, dc_integral = dc_link.regulated(state, settings, step_s)
    wanted = outer_loops.demand(state, settings, charging * settings.rating)
    state = outer_loops.with_susceptance(state, settings, around, wanted, step_s)

    goal, missed = converters.within_reach(state, settings, around, wanted)
    tracked = converters.tracking(state, settings, around, goal, step_s)
    drop, offset = (
        either(off, ZERO, either(running, normal, first))
        for normal, first in zip(tracked, dc_link.starting(state, settings, around), strict=True)
    )
    shunt = around.shunt_under(Converters(drop, offset), state.b)
    mean, through = around.mean(drop, shunt), around.through(drop, shunt)
    phasors = {
        "source_1": around.source_1(drop, shunt),
        "source_2": around.source_2(drop, shunt),
        "v1": mean + drop / 2,
        "v2": mean - drop / 2,
        "through": through,
        "v_shunt": mean + offset,
    }
    charging = casadi.if_else(live * (1 - off), around.power(drop, shunt) / settings.rating, 0)
    overload = casadi.fmax(larger_end(through, shunt) - settings.i_max, wanted.cut)
    return replace(
        state,
        **{name: either(live, value, ZERO) for name, value in phasors.items()},
        limit=casadi.if_else(running * live, _limit(state, settings, overload, missed), 0),
        v_dc=dc_link.next_voltage(state, settings, charging, step_s),
        dc_integral=casadi.if_else(running, dc_integral, 0),
        charging=charging,
        stage_s=state.stage_s + step_s,
        bank_off_s=state.bank_off_s + step_s,
        bank_dwell_s=state.bank_dwell_s - step_s,
    )


def _limit(state: State, settings: Settings, overload: Scalar, missed: Scalar) -> Scalar:
    least = _NOTICEABLE * settings.i_max
    inner = casadi.if_else(state.b < least, int(HpfcLimit.SHUNT), int(HpfcLimit.SERIES_VOLTAGE))
    return casadi.if_else(overload > least, int(HpfcLimit.CURRENT), inner * (missed > least))
