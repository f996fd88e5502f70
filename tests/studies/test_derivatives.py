import numpy as np
import pytest
from pytest import approx
from support import DATA

import acdc_cosim as ac
from acdc_cosim.devices.ac_grid import AcGrid
from acdc_cosim.devices.branch import BranchFlows, BranchMatrix
from acdc_cosim.network.topology import energise
from acdc_cosim.solvers import kernel
from acdc_cosim.solvers.system import System
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.state_model import StateModel


def dense(shape, entries, values):
    matrix = np.zeros(shape)
    np.add.at(matrix, entries, values)
    return matrix


def jacobian(system, x):
    return dense((len(system.row_lower), len(x)), system.jacobian_entries(), system.jacobian(x))


def differences(function, x, step=1e-6):
    columns = [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    return np.array(columns).T


def test_the_admittance_kernel_equals_the_derived_one(pglib):
    network = ac.read_case(pglib / "opf/pglib_opf_case89_pegase.m")  # taps, shifters and shunts
    found = []
    for form in BranchMatrix, BranchFlows:
        system = System()
        grid = AcGrid(system, network)
        grid.load(network, energise(network, np.zeros(0, bool))[0])
        form(grid, network).load(network)
        x = system.x + np.random.default_rng(0).uniform(-0.1, 0.1, len(system.x))
        balances = np.concatenate([grid.p_balance, grid.q_balance])
        found.append((system.values(x)[balances], jacobian(system, x)[balances]))
    assert found[0][0] == approx(found[1][0], abs=1e-9)
    assert np.allclose(found[0][1], found[1][1], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("name", "objective"), [("v1/case", "losses"), ("facts", "cost")])
def test_the_assembled_derivatives_equal_finite_differences(name, objective):
    network = ac.read_case(DATA / f"{name}.toml")  # between them, they have every device
    problem = DispatchProblem(network)
    problem.solve(network, objective)
    system, random = problem.system, np.random.default_rng(0)
    x = system.x + random.uniform(-0.02, 0.02, len(system.x))
    weights = random.uniform(-1, 1, len(system.row_lower))
    assert np.allclose(jacobian(system, x), differences(system.values, x), rtol=1e-6, atol=1e-5)
    lower = sum(
        dense((len(x),) * 2, t.hessian_entries(), t.hessian(x, weights)) for t in system.terms
    )
    expected = differences(lambda at: weights @ jacobian(system, at), x)
    assert np.allclose(lower, np.tril(expected), rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("name", ["v1/case", "facts"])
def test_vectorised_kernels_equal_mapped_ones(monkeypatch, name):
    network, found = ac.read_case(DATA / f"{name}.toml"), []
    for many in np.inf, 1:
        monkeypatch.setattr(kernel, "_MANY", many)
        model = StateModel(network)
        model.load(network, "losses")
        system, random = model.system, np.random.default_rng(0)
        x = system.x + random.uniform(-0.02, 0.02, len(system.x))
        weights = random.uniform(-1, 1, len(system.row_lower))
        second = [term.hessian(x, weights) for term in system.terms]
        found.append(np.concatenate([system.values(x), system.jacobian(x), *second]))
    assert np.allclose(*found, rtol=1e-13, atol=1e-13)
