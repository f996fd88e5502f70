"""The records of buses, and of what is connected to only one of them."""

from collections.abc import Iterator, Mapping

from . import injections
from .output import Output


def buses(out: Output) -> Iterator[str]:
    generating = set(out.network.generators.bus.tolist())
    for number, bus in out.buses.items():
        kind = injections.GENERATOR_BUS if number in generating else injections.LOAD_BUS
        kind = injections.SWING_BUS if bus["slack"] else kind
        yield out.line(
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


def loads(out: Output) -> Iterator[str]:
    for load in out.network.loads.rows():
        bus = out.buses[load["bus"]]
        yield out.line(
            "load",
            I=bus["id"],
            ID=out.id("load", bus["id"]),
            STATUS=load["in_service"],
            AREA=bus["area"],
            ZONE=bus["zone"],
            PL=load["p_set_mw"],
            QL=load["q_set_mvar"],
        )


def fixed_shunts(out: Output, further_mva: Mapping[int, complex]) -> Iterator[str]:
    for number, bus in out.buses.items():
        if y_mva := complex(bus["g_mw"], bus["b_mvar"]) + further_mva.get(number, 0):
            yield out.line("fixed shunt", I=number, GL=y_mva.real, BL=y_mva.imag)


def generators(out: Output) -> Iterator[str]:
    for unit in out.network.generators.rows():
        fixed = unit["reactive_control"] == "q"
        yield out.line(
            "generator",
            "WPF",
            I=unit["bus"],
            ID=out.id("generator", unit["bus"]),
            PG=unit["p_set_mw"],
            QG=unit["q_set_mvar"],
            QT=unit["q_set_mvar" if fixed else "q_max_mvar"],
            QB=unit["q_set_mvar" if fixed else "q_min_mvar"],
            VS=unit["vm_set_pu"],
            MBASE=out.network.base_mva,
            STAT=unit["in_service"],
            PT=unit["p_max_mw"],
            PB=unit["p_min_mw"],
        )


def statcoms(out: Output) -> Iterator[str]:
    holding = (row for row in out.network.statcoms.rows() if row["control"] == "v")
    for number, statcom in enumerate(holding, 1):
        yield out.line(
            "FACTS device",
            "MNAME",
            NAME=f"STATCOM {number}",
            I=statcom["bus"],
            MODE=statcom["in_service"],
            VSET=statcom["vm_set_pu"],
            SHMX=statcom["i_max_pu"] * out.network.base_mva,
            TRMX=0,
            FCREG=max(statcom["regulated_bus"], 0),
        )


def switched_shunts(out: Output) -> Iterator[str]:
    for svc in out.network.svcs.rows():
        name = out.id("svc", svc["bus"])
        if name != "1" and out.version < 35:  # until then, a bus has only one
            continue
        blocks = [b for b in (min(svc["b_min_mvar"], 0), max(svc["b_max_mvar"], 0)) if b]
        yield out.line(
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
