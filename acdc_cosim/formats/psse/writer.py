"""From a network to a RAW file. What RAW cannot hold is left out."""

from collections.abc import Iterator

from ...errors import InputError
from ...network.model import Network
from . import write_branches, write_injections, write_vsc
from .layout import HIGHEST_BUS, VERSIONS, sections
from .output import Output


def raw_text(network: Network, version: int = 33) -> str:
    if version not in VERSIONS:
        raise InputError(f"RAW versions 32 to 35 can be written, not {version}")
    for number in network.buses.id.min(), network.buses.id.max():
        if not 1 <= number <= HIGHEST_BUS:
            cause = f"RAW numbers buses from 1 to {HIGHEST_BUS}, so it cannot hold bus {number}"
            raise InputError(f"{network.name}: {cause}")
    return "\n".join(_lines(Output(network, version))) + "\n"


def _lines(out: Output) -> Iterator[str]:
    network = out.network
    lines, transformers = write_branches.lines_and_transformers(network)
    yield out.line(
        "header",
        SBASE=network.base_mva,
        REV=out.version,
        XFRRAT=any(branch["rated_by_current"] for branch in transformers),
        NXFRAT=any(branch["rated_by_current"] for branch in lines),
        BASFRQ=network.frequency_hz,
    )
    yield "Case " + " ".join(network.name.encode("ascii", "replace").decode().split())[:55]
    yield "Written by acdc-cosim"
    far_shunts_mva = write_branches.far_shunts_mva(transformers, network.base_mva)
    content = {
        "bus": write_injections.buses(out),
        "load": write_injections.loads(out),
        "fixed shunt": write_injections.fixed_shunts(out, far_shunts_mva),
        "generator": write_injections.generators(out),
        "branch": write_branches.lines(out, lines),
        "transformer": write_branches.two_windings(out, transformers),
        "VSC DC line": write_vsc.lines(out),
        "FACTS device": write_injections.statcoms(out),
        "switched shunt": write_injections.switched_shunts(out),
    }
    names = sections(out.version)
    for name, following in zip(names, [*names[1:], ""], strict=True):
        yield from content.get(name, ())
        begin = f", begin {following} data" if following else ""
        yield f"0 / end of {name} data{begin}".upper()
    yield "Q"
