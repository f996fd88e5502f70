"""The bundled scenarios of the five-terminal grid, as a user runs them."""

import numpy as np
import pytest
from support.processes import cli_json
from support.thorough import thorough

import acdc_cosim as ac

SIGNALS = "dc_bus.2.v_pu", "dc_bus.2.chopper_mw", "converter.2.p_mw", "converter.3.p_mw"


def run(folder, scenario, steps, *options):
    result = cli_json("run", scenario, "--steps", str(steps), *options, cwd=folder)
    assert (result["steps"], result["failed_steps"]) == (steps, 0)
    found = ac.RunFile(folder / result["run_file"]).read(*SIGNALS)
    return np.array([found[name] for name in SIGNALS])


@pytest.mark.parametrize("options", [["--monolithic"], *thorough([])])
def test_the_grid_rides_through_the_onshore_fault(tmp_path, options):
    v_pu, chopper_mw, p_mw, _ = run(tmp_path, "onshore-fault", 110, *options)
    assert 1.1 < v_pu.max() < 1.15 and chopper_mw.max() > 10
    assert abs(p_mw[55]) < 1e-3 and p_mw[-1] == pytest.approx(p_mw[0], abs=1)


@pytest.mark.parametrize("options", [["--monolithic"], *thorough([])])
def test_the_droops_share_the_tripped_converters_power(tmp_path, options):
    v_pu, _, tripped_mw, p_mw = run(tmp_path, "converter-trip", 60, *options)
    after = ac.with_changes(ac.read_case("two-area-mtdc"), {"converter.2.in_service": False})
    flow = ac.PowerFlow(after, limits=True).solve()
    assert tripped_mw[0] > 240 and tripped_mw[-1] == 0
    assert v_pu[-1] == pytest.approx(flow.dc_buses.v_pu[1], abs=1e-5)
    assert p_mw[-1] == pytest.approx(flow.converters.p_mw[2], abs=0.1)
