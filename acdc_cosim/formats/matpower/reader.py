"""Reading a MATPOWER case in any of its dialects."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...network.model import Network, empty_network
from ..matlab.script import read_variables
from ..matlab.table import MatlabTable
from . import ac, fubm
from .costs import read_gencost
from .ignored import warn_of_ignored
from .parts import Part, joined, validate_in_file
from .power_models_acdc import dc_tables


@np.errstate(all="ignore")  # what comes of an infinite value is refused by `validate`
def read_matpower(path: Path, fubm_loss: fubm.FubmLoss = "squared") -> Network:
    found = read_variables(path)
    for name in "baseMVA", "bus", "gen", "branch":
        if name not in found:
            raise InputError(f"{path}: this is no MATPOWER case: it assigns no mpc.{name}")
    if "dcline" in found:
        links = MatlabTable(found["dcline"], "fbus tbus status")
        links.refuse(links["status"] > 0, "MATPOWER's dcline table is not supported")
    base_mva = found["baseMVA"].number()
    if not 0 < base_mva < np.inf:
        raise found["baseMVA"].error(f"baseMVA must be positive, not {base_mva:g}")
    bus = MatlabTable(found["bus"], ac.BUS)
    gen = MatlabTable(found["gen"], ac.GEN, ac.GEN_MORE)
    branch = MatlabTable(found["branch"], ac.BRANCH, ac.BRANCH_MORE)
    if branch.values.shape[1] >= fubm.LEAST_COLUMNS:
        branch = MatlabTable(found["branch"], fubm.BRANCH)
        parts = fubm.read_fubm(bus, gen, branch, base_mva, fubm_loss)
    else:
        buses, branches = ac.read_buses(bus), ac.read_branches(branch)
        parts = [Part(buses, bus), ac.read_loads(bus), Part(branches, branch)]
    generators, costs = ac.read_generators(gen, bus), list[Part]()
    if "gencost" in found:
        generators, costs = read_gencost(found["gencost"], generators)
    parts += [Part(generators, gen), *costs, *dc_tables(found, base_mva)]
    network = joined(empty_network(path.stem, base_mva), parts)
    validate_in_file(network, parts)
    warn_of_ignored(found, gen)
    return network
