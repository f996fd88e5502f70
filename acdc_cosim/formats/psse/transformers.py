"""Transformers of two and three windings.

PSS/E puts an ideal transformer between each winding's bus and the impedance, with the winding's
voltage over the bus's base as its ratio. So the impedances are on the windings' own voltages, and
NOMV only gives the units of other fields. The magnetising admittance is at the first bus.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...network.elements import End, ShiftControl, TapControl
from .branches import rating, series
from .draft import Draft, Row
from .record import Record

VOLTAGE, REACTIVE_POWER, ACTIVE_POWER, _ASYMMETRIC = 1, 2, 3, 5  # COD
_WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by STAT
_RATIOS = 0.5, 1.5  # a correction table that reaches beyond them is one of angles
# A star point is no place in the grid, so these are meant never to bind.
_STAR_LIMITS = {"vm_min_pu": 0.5, "vm_max_pu": 1.5}


@dataclass(frozen=True)
class _Winding:
    record: Record
    bus: Row
    unit_pu: float  # of WINDV, RMA and RMI, on the bus's base voltage
    nominal: float  # in that unit
    ratio: float


class Transformers:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._tables = {r.integer("field 1"): r for r in draft.file.records("impedance correction")}
        self._highest_bus = max(draft.buses, default=0)
        self._stars: list[tuple[Record, Row]] = []

    def add(self, head: Record, impedances: Record, *lines: Record) -> None:
        windings = [self._winding(head, *each) for each in zip("IJK", lines, strict=False)]
        y_pu = self._magnetising_pu(head, impedances, windings[0])
        if len(windings) == 3:
            self._add_three_windings(head, impedances, windings, y_pu)
            return
        first, second = windings
        z_pu = self._impedance_pu(head, impedances, "1-2")
        self._add_branch(head, first, second.bus["id"], second.ratio, z_pu, y_pu, head.flag("STAT"))

    def add_star_buses(self) -> None:
        """Once all else is read, so that no record can name one."""
        for head, star in self._stars:
            self._draft.add("bus", head, **star, **_STAR_LIMITS)

    def _add_three_windings(
        self, head: Record, impedances: Record, windings: list[_Winding], y_pu: complex
    ) -> None:
        status = head.choice("STAT", range(5))
        if status and head.flag("ZCOD") and any(self._correction(w) != 1 for w in windings):
            raise head.error("correcting the bus-to-bus impedances (ZCOD = 1) is not supported")
        star = {
            "id": self._highest_bus + len(self._stars) + 1,
            "area": windings[0].bus["area"],
            "zone": windings[0].bus["zone"],
            "vm_pu": impedances.number("VMSTAR") or 1.0,
            "va_deg": impedances.number("ANSTAR"),
            "in_service": status != 0,
        }
        self._stars.append((head, star))
        opposite_pu = [self._impedance_pu(head, impedances, pair) for pair in ("2-3", "3-1", "1-2")]
        for index, winding in enumerate(windings):
            z_pu = sum(opposite_pu) / 2 - opposite_pu[index]
            in_service = status != 0 and _WINDING_OUT.get(status) != index
            self._add_branch(head, winding, star["id"], 1, z_pu, 0 if index else y_pu, in_service)

    def _add_branch(
        self,
        head: Record,
        winding: _Winding,
        to_bus: int,
        to_ratio: float,
        z_pu: complex,
        y_pu: complex,
        in_service: bool,
    ) -> None:
        """Our branches have one ratio, so the far one is moved across the impedance."""
        z_pu *= self._correction(winding) * to_ratio**2
        branch = self._draft.add(
            "branch",
            head,
            from_bus=winding.bus["id"],
            to_bus=to_bus,
            ratio=winding.ratio / to_ratio,
            shift_deg=winding.record.number("ANG"),
            g_from_pu=y_pu.real,
            b_from_pu=y_pu.imag,
            **series(self._draft, head, z_pu, in_service),
            **rating(self._draft, winding.record, "XFRRAT"),
        )
        mode = abs(winding.record.choice("COD", range(-5, 6)))
        if mode in (VOLTAGE, REACTIVE_POWER):
            self._add_tap_changer(winding, branch, to_bus, to_ratio, mode)
        elif mode in (ACTIVE_POWER, _ASYMMETRIC):
            self._add_phase_shifter(winding.record, branch)

    def _add_tap_changer(
        self, winding: _Winding, branch: int, to_bus: int, to_ratio: float, mode: int
    ) -> None:
        record = winding.record
        limits = [
            record.number(name) * winding.unit_pu * (1 if record.given(name) else winding.nominal)
            for name in ("RMI", "RMA")
        ]
        if min(limits) <= 0 or (mode == VOLTAGE and _mid_band(record) <= 0):
            self._draft.warn(record, "its tap range or voltage band is not positive; no tap moves")
            return
        control: Row = {"end": End.FROM, "q_set_mvar": _mid_band(record)}
        if mode == VOLTAGE:
            bus = self._draft.regulated_bus(record, "CONT")
            near = bus == winding.bus["id"] or (bus != to_bus and record.integer("CONT") < 0)
            end = End.FROM if near else End.TO
            control = {"end": end, "regulated_bus": bus, "vm_set_pu": _mid_band(record)}
        self._draft.add(
            "tap_changer",
            record,
            branch=branch,
            control=TapControl.FIXED,
            pinned=True,
            ratio_min=min(*limits, winding.ratio) / to_ratio,
            ratio_max=max(*limits, winding.ratio) / to_ratio,
            **control,
        )

    def _add_phase_shifter(self, record: Record, branch: int) -> None:
        angles_deg = [record.limit(name) for name in ("RMI", "ANG", "RMA")]
        self._draft.add(
            "phase_shifter",
            record,
            branch=branch,
            control=ShiftControl.FIXED,
            pinned=True,
            end=End.FROM,
            p_set_mw=_mid_band(record),
            shift_min_deg=min(angles_deg),
            shift_max_deg=max(angles_deg),
        )

    def _winding(self, head: Record, end: str, record: Record) -> _Winding:
        bus, code = self._draft.bus(head, end), head.choice("CW", (1, 2, 3))
        unit_pu = 1.0
        if code == 2:
            unit_pu = 1 / _base_kv(record, bus)
        elif code == 3:
            unit_pu = _nominal_pu(record, bus)
        nominal = bus["base_kv"] if code == 2 else 1.0
        if record.number("WINDV", nominal) == 0:
            self._draft.warn(record, "WINDV is 0, which is taken as the nominal ratio")
            return _Winding(record, bus, unit_pu, nominal, nominal * unit_pu)
        return _Winding(record, bus, unit_pu, nominal, record.positive("WINDV", nominal) * unit_pu)

    def _impedance_pu(self, head: Record, record: Record, pair: str) -> complex:
        code, z_pu = head.choice("CZ", (1, 2, 3)), record.pair(f"R{pair}", f"X{pair}")
        if code == 1:
            return z_pu
        own_mva = record.positive(f"SBASE{pair}", self._draft.base_mva)
        if code == 3:
            z_pu = _from_test(record, f"R{pair}", f"X{pair}", own_mva)
        return z_pu * self._draft.base_mva / own_mva

    def _magnetising_pu(self, head: Record, impedances: Record, first: _Winding) -> complex:
        y_pu = head.pair("MAG1", "MAG2")
        if head.choice("CM", (1, 2)) == 1 or not y_pu:
            return y_pu
        own_mva = impedances.positive("SBASE1-2", self._draft.base_mva)
        y_pu = _from_test(head, "MAG1", "MAG2", own_mva).conjugate()
        return y_pu * own_mva / self._draft.base_mva / _nominal_pu(first.record, first.bus) ** 2

    def _correction(self, winding: _Winding) -> complex:
        """The factor on the impedance at the winding's present ratio or angle."""
        number = winding.record.integer("TAB")
        if not number:
            return 1
        if number not in self._tables:
            raise winding.record.error(f"TAB is {number}, but the file has no such table")
        steps, factors = _points(self._tables[number], 3 if self._draft.file.version >= 34 else 2)
        by_ratio = _RATIOS[0] <= steps[0] and steps[-1] <= _RATIOS[1]
        at = winding.ratio if by_ratio else winding.record.number("ANG")
        return complex(np.interp(at, steps, factors))


def _points(table: Record, width: int) -> tuple[list[float], list[complex]]:
    values = [table.number(name, 0) for name in table.layout.places][1:]
    steps, factors = [], []
    for start in range(0, len(values), width):
        step, *parts = values[start : start + width]
        if not any(parts):
            break
        steps.append(step)
        factors.append(complex(*parts))
    if len(steps) < 2 or (np.diff(steps) <= 0).any():
        raise table.error("it needs two points or more, in rising order")
    return steps, factors


def _from_test(record: Record, loss: str, magnitude: str, own_mva: float) -> complex:
    """An impedance or admittance from its loss in watts and its magnitude, on `own_mva`."""
    real_pu, size_pu = record.number(loss) / 1e6 / own_mva, record.number(magnitude)
    if abs(real_pu) > abs(size_pu):
        cause = f"the loss in {loss} is {real_pu:g} p.u., more than the magnitude in {magnitude}"
        raise record.error(cause)
    return complex(real_pu, sqrt(size_pu**2 - real_pu**2))


def _mid_band(record: Record) -> float:
    return (record.number("VMA") + record.number("VMI")) / 2


def _nominal_pu(record: Record, bus: Row) -> float:
    return record.positive("NOMV") / _base_kv(record, bus) if record.number("NOMV") else 1.0


def _base_kv(record: Record, bus: Row) -> float:
    if bus["base_kv"] <= 0:
        raise record.error(f"a winding is given in kV, so bus {bus['id']} needs a BASKV")
    return bus["base_kv"]
