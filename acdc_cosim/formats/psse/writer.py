"""From a network to a RAW file. What RAW cannot hold is left out."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import copysign, hypot, inf, isinf
from string import ascii_uppercase, digits

import numpy as np

from ...errors import InputError
from ...network.groups import components
from ...network.model import Network
from ...network.table import NONE, Bools
from . import injections, transformers, vsc
from .draft import Row
from .layout import HIGHEST_BUS, NO_LIMIT, VERSIONS, layout, sections

_SYMBOLS = digits + ascii_uppercase
_IDS = [*map(str, range(1, 100)), *(a + b for a in ascii_uppercase for b in _SYMBOLS)]


def raw_text(network: Network, version: int = 33) -> str:
    if version not in VERSIONS:
        raise InputError(f"RAW versions 32 to 35 can be written, not {version}")
    for number in network.buses.id.min(), network.buses.id.max():
        if not 1 <= number <= HIGHEST_BUS:
            cause = f"RAW numbers buses from 1 to {HIGHEST_BUS}, so it cannot hold bus {number}"
            raise InputError(f"{network.name}: {cause}")
    return "\n".join(_Writer(network, version).lines()) + "\n"


class _Writer:
    def __init__(self, network: Network, version: int) -> None:
        self._network, self._version = network, version
        self._buses = {bus["id"]: bus for bus in network.buses.rows()}
        self._branches = _branches_as_set(network)
        self._is_transformer = _as_transformers(network, self._branches)
        self._counts: Counter[tuple[object, ...]] = Counter()

    def lines(self) -> Iterator[str]:
        network, by_current = self._network, self._network.branches.rated_by_current
        yield self._line(
            "header",
            SBASE=network.base_mva,
            REV=self._version,
            XFRRAT=any(by_current[self._is_transformer]),
            NXFRAT=any(by_current[~self._is_transformer]),
        )
        yield "Case " + " ".join(network.name.encode("ascii", "replace").decode().split())[:55]
        yield "Written by acdc-cosim"
        content = {
            "bus": self._bus_lines(),
            "load": self._loads(),
            "fixed shunt": self._fixed_shunts(),
            "generator": self._generators(),
            "branch": self._ac_lines(),
            "transformer": self._transformers(),
            "VSC DC line": self._vsc_lines(),
            "FACTS device": self._statcoms(),
            "switched shunt": self._switched_shunts(),
        }
        names = sections(self._version)
        for name, following in zip(names, [*names[1:], ""], strict=True):
            yield from content.get(name, ())
            begin = f", begin {following} data" if following else ""
            yield f"0 / end of {name} data{begin}".upper()
        yield "Q"

    def _line(self, kind: str, last: str = "", /, **values: float | str) -> str:
        """Every field is spelled out, up to the `last`."""
        fields = layout(kind, self._version)
        names = list(fields.places)[: fields.places[last] + 1 if last else None]
        return ", ".join(_text(values[n]) if n in values else fields.defaults[n] for n in names)

    def _id(self, kind: str, *buses: int) -> str:
        """Tells apart the elements at the same buses."""
        key = kind, *sorted(buses)
        self._counts[key] += 1
        if self._counts[key] > len(_IDS):
            cause = f"RAW cannot name more than {len(_IDS)} of kind {kind} at bus {buses[0]}"
            raise InputError(f"{self._network.name}: {cause}")
        return _IDS[self._counts[key] - 1]

    def _bus_lines(self) -> Iterator[str]:
        generating = set(self._network.generators.bus.tolist())
        for number, bus in self._buses.items():
            kind = injections.GENERATOR_BUS if number in generating else injections.LOAD_BUS
            kind = injections.SWING_BUS if bus["slack"] else kind
            yield self._line(
                "bus",
                I=number,
                BASKV=bus["base_kv"],
                IDE=kind if bus["in_service"] else injections.ISOLATED_BUS,
                AREA=bus["area"],
                ZONE=bus["zone"],
                VM=bus["vm_pu"],
                VA=bus["va_deg"],
                **dict.fromkeys(("NVHI", "EVHI"), bus["vm_max_pu"]),
                **dict.fromkeys(("NVLO", "EVLO"), bus["vm_min_pu"]),
            )

    def _loads(self) -> Iterator[str]:
        for load in self._network.loads.rows():
            bus = self._buses[load["bus"]]
            yield self._line(
                "load",
                I=bus["id"],
                ID=self._id("load", bus["id"]),
                STATUS=load["in_service"],
                AREA=bus["area"],
                ZONE=bus["zone"],
                PL=load["p_set_mw"],
                QL=load["q_set_mvar"],
            )

    def _fixed_shunts(self) -> Iterator[str]:
        shunts_mva = {n: complex(bus["g_mw"], bus["b_mvar"]) for n, bus in self._buses.items()}
        # A transformer record has no shunt at its far end, so that goes to the bus.
        for branch, transformer in zip(self._branches, self._is_transformer, strict=True):
            if transformer and branch["in_service"]:
                y_pu = complex(branch["g_to_pu"], branch["b_to_pu"] + branch["b_pu"] / 2)
                shunts_mva[branch["to_bus"]] += y_pu * self._network.base_mva
        for number, y_mva in shunts_mva.items():
            if y_mva:
                yield self._line("fixed shunt", I=number, GL=y_mva.real, BL=y_mva.imag)

    def _generators(self) -> Iterator[str]:
        for unit in self._network.generators.rows():
            fixed = unit["reactive_control"] == "q"
            yield self._line(
                "generator",
                "WPF",
                I=unit["bus"],
                ID=self._id("generator", unit["bus"]),
                PG=unit["p_set_mw"],
                QG=unit["q_set_mvar"],
                QT=unit["q_set_mvar" if fixed else "q_max_mvar"],
                QB=unit["q_set_mvar" if fixed else "q_min_mvar"],
                VS=unit["vm_set_pu"],
                MBASE=self._network.base_mva,
                STAT=unit["in_service"],
                PT=unit["p_max_mw"],
                PB=unit["p_min_mw"],
            )

    def _ends(self, branch: Row) -> Row:
        ends = branch["from_bus"], branch["to_bus"]
        circuit = self._id("branch", *ends)
        return {"I": ends[0], "J": ends[1], "CKT": circuit, "STAT": branch["in_service"]}

    def _ac_lines(self) -> Iterator[str]:
        for row in np.flatnonzero(~self._is_transformer):
            branch = self._branches[row]
            yield self._line(
                "branch",
                **self._ends(branch),
                R=branch["r_pu"],
                X=branch["x_pu"],
                B=branch["b_pu"],
                RATE1=_or_zero(branch["rating_mva"]),
                GI=branch["g_from_pu"],
                BI=branch["b_from_pu"],
                GJ=branch["g_to_pu"],
                BJ=branch["b_to_pu"],
            )

    def _transformers(self) -> Iterator[str]:
        for row in np.flatnonzero(self._is_transformer):
            branch = self._branches[row]
            b_pu = branch["b_from_pu"] + branch["b_pu"] / 2 / branch["ratio"] ** 2
            impedance = {"R1-2": branch["r_pu"], "X1-2": branch["x_pu"]}
            yield self._line(
                "transformer", **self._ends(branch), MAG1=branch["g_from_pu"], MAG2=b_pu
            )
            yield self._line(
                "impedances", "SBASE1-2", **impedance, **{"SBASE1-2": self._network.base_mva}
            )
            yield self._line(
                "winding",
                "CNXA",
                WINDV=branch["ratio"],
                ANG=branch["shift_deg"],
                RATE1=_or_zero(branch["rating_mva"]),
                **branch.get("control", {}),
            )
            yield self._line("winding", "NOMV", WINDV=1)

    def _vsc_lines(self) -> Iterator[str]:
        dc_buses = {bus["id"]: bus for bus in self._network.dc_buses.rows()}
        for number, (line, ends) in enumerate(_links(self._network), 1):
            holder, other = ends if ends[0]["active_control"] == "v_dc" else ends[::-1]
            # Any base gives the same flow, where the case names none.
            held_pu, base_kv = holder["v_dc_set_pu"], dc_buses[holder["dc_bus"]]["base_kv"] or 100
            r_pu = line["r_pu"] / line["poles"] if line else 0
            in_service = holder["in_service"] and (not line or line["in_service"])
            r_ohm = r_pu * base_kv**2 / self._network.base_mva
            yield self._line("VSC DC line", NAME=f"VSC {number}", MDC=in_service, RDC=r_ohm)
            rebased = (end | {"loss_dc_pu": end["loss_dc_pu"] / held_pu} for end in (holder, other))
            holder_mw = vsc.balancing_power_mw(
                next(rebased), next(rebased), r_pu / held_pu**2, self._network.base_mva
            )
            for end in ends:
                if end is holder:
                    yield self._converter(
                        end, vsc.HOLDS_V_DC, held_pu * base_kv, holder_mw, base_kv
                    )
                else:
                    kind = vsc.OUT if in_service and not end["in_service"] else vsc.HOLDS_P
                    yield self._converter(end, kind, end["p_set_mw"], end["p_set_mw"], base_kv)

    def _converter(self, row: Row, kind: int, dc_set: float, p_mw: float, dc_kv: float) -> str:
        holds_v, q_mvar = row["reactive_control"] == "v", row["q_set_mvar"]
        factor = copysign(p_mw / hypot(p_mw, q_mvar), p_mw * q_mvar) if p_mw and q_mvar else 1
        ac_kv = self._buses[row["bus"]]["base_kv"]
        base_a = vsc.base_current_a(self._network.base_mva, ac_kv) if ac_kv > 0 else 0
        return self._line(
            "converter",
            "RMPCT",
            IBUS=row["bus"],
            TYPE=kind,
            MODE=vsc.HOLDS_V_AC if holds_v else vsc.HOLDS_POWER_FACTOR,
            DCSET=dc_set,
            ACSET=row["vm_set_pu"] if holds_v else factor,
            ALOSS=row["loss_a_mw"] * 1e3,
            BLOSS=row["loss_dc_pu"] * dc_kv,
            SMAX=_or_zero(row["rating_mva"]),
            IMAX=_or_zero(row["i_max_pu"]) * base_a,
            PWF=row["priority"] == "p",
            MAXQ=row["qc_max_mvar"],
            MINQ=row["qc_min_mvar"],
        )

    def _statcoms(self) -> Iterator[str]:
        holding = (row for row in self._network.statcoms.rows() if row["control"] == "v")
        for number, statcom in enumerate(holding, 1):
            yield self._line(
                "FACTS device",
                "MNAME",
                NAME=f"STATCOM {number}",
                I=statcom["bus"],
                MODE=statcom["in_service"],
                VSET=statcom["vm_set_pu"],
                SHMX=statcom["i_max_pu"] * self._network.base_mva,
                TRMX=0,
                FCREG=max(statcom["regulated_bus"], 0),
            )

    def _switched_shunts(self) -> Iterator[str]:
        for svc in self._network.svcs.rows():
            name = self._id("svc", svc["bus"])
            if name != _IDS[0] and self._version < 35:  # until then, a bus has only one
                continue
            blocks = [b for b in (min(svc["b_min_mvar"], 0), max(svc["b_max_mvar"], 0)) if b]
            yield self._line(
                "switched shunt",
                "B2",
                I=svc["bus"],
                ID=name,
                MODSW=2 if svc["control"] == "v" else 0,
                STAT=svc["in_service"],
                VSWHI=svc["vm_set_pu"],
                VSWLO=svc["vm_set_pu"],
                SWREG=max(svc["regulated_bus"], 0),
                BINIT=svc["b_set_mvar"],
                **{f"N{n}": 1 for n in range(1, len(blocks) + 1)},
                **{f"B{n}": b_mvar for n, b_mvar in enumerate(blocks, 1)},
            )


def _branches_as_set(network: Network) -> list[Row]:
    """With the fields of one of its devices as each one's `control`."""
    branches = network.branches.rows()
    for tap in network.tap_changers.rows():
        branch = branches[tap["branch"] - 1]
        branch["control"] = _tap_fields(tap, branch)
    for shifter in network.phase_shifters.rows():
        branch = branches[shifter["branch"] - 1]
        p_mw = shifter["p_set_mw"] * (1 if shifter["end"] == "from" else -1)
        limits = shifter["shift_min_deg"], shifter["shift_max_deg"]
        branch["control"] = _control_fields(shifter, transformers.ACTIVE_POWER, p_mw, *limits)
    return branches


def _tap_fields(tap: Row, branch: Row) -> Row:
    limits, near, bus = (
        (tap["ratio_min"], tap["ratio_max"]),
        tap["end"] == "from",
        tap["regulated_bus"],
    )
    locked_locally = tap["control"] == "fixed" and bus == NONE
    if tap["control"] == "q" or (locked_locally and near):
        q_mvar = tap["q_set_mvar"] * (1 if near else -1)
        return _control_fields(tap, transformers.REACTIVE_POWER, q_mvar, *limits)
    if bus == NONE:
        bus = 0 if locked_locally else branch[f"{tap['end']}_bus"]
    fields = _control_fields(tap, transformers.VOLTAGE, tap["vm_set_pu"], *limits)
    return fields | {"CONT": -bus if near else bus}


def _control_fields(device: Row, mode: int, target: float, low: float, high: float) -> Row:
    """PSS/E needs a band around the target."""
    half_band = 2**-7 if mode == transformers.VOLTAGE else 1
    code = -mode if device["control"] == "fixed" else mode
    return {
        "COD": code,
        "RMI": low,
        "RMA": high,
        "VMI": target - half_band,
        "VMA": target + half_band,
    }


def _as_transformers(network: Network, rows: list[Row]) -> Bools:
    """Lines come first in the file. A bare impedance can be either, which may save its number."""
    branches, buses = network.branches, network.buses
    must = np.array([r["ratio"] != 1 or r["shift_deg"] != 0 or "control" in r for r in rows], bool)
    line = ~must & np.any([branches.b_pu, branches.g_to_pu, branches.b_to_pu], axis=0)
    from_kv, to_kv = (buses.base_kv[buses.rows_of(branches[end])] for end in ("from_bus", "to_bus"))
    rated = branches.rating_mva < inf
    by_current = branches.rated_by_current
    rated_otherwise = rated & (by_current != by_current[rated][:1].any())
    after_lines = np.cumsum(line) == line.sum()
    likely = must | (from_kv != to_kv) | rated_otherwise
    return must | (np.cumsum(likely & after_lines & ~line) > 0)


def _links(network: Network) -> Iterator[tuple[Row | None, list[Row]]]:
    """The DC grids that are one converter under power control and one that holds the voltage."""
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    grid = components(len(network.dc_buses), rows_of(lines.from_bus), rows_of(lines.to_bus))
    lines_of, ends_of = defaultdict(list), defaultdict(list)
    for line in lines.rows():
        lines_of[grid[rows_of(line["from_bus"])]].append(line)
    for converter in network.converters.rows():
        ends_of[grid[rows_of(converter["dc_bus"])]].append(converter)
    for label, ends in ends_of.items():
        paired = sorted(end["active_control"] for end in ends) == ["p", "v_dc"]
        if paired and len(lines_of[label]) == len({end["dc_bus"] for end in ends}) - 1:
            yield next(iter(lines_of[label]), None), ends


def _or_zero(rating: float) -> float:
    return 0 if isinf(rating) else rating


def _text(value: float | str) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    number = copysign(NO_LIMIT, value) if isinf(value) else float(value)
    return repr(number + 0.0).removesuffix(".0")
