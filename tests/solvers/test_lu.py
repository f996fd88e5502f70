import numpy as np
import psutil
import pytest
from pytest import approx

from acdc_cosim.solvers.lu import SingularError, analyse

pytestmark = pytest.mark.usefixtures("each_lu")


def analysed(pattern):
    columns, rows = np.nonzero(np.transpose(pattern))
    return analyse(len(pattern), rows, columns), lambda matrix: np.array(matrix, float)[
        rows, columns
    ]


def scattered(random, size):
    """Regular, but with next to nothing on its diagonal."""
    sparse = random.normal(size=(size, size)) * (random.random((size, size)) < 3 / size)
    return random.permutation(sparse + 5 * np.eye(size))


@pytest.mark.parametrize("size", [1, 7, 60])
def test_solves_as_a_dense_solver_does(size):
    random = np.random.default_rng(size)
    matrix, sides = scattered(random, size), random.normal(size=(size, 6)).T
    (lu, values), kept = analysed(matrix), sides.copy()
    for factor in lu.refactor, lu.refactor, lu.factor:
        matrix = matrix * random.uniform(0.5, 1.5, matrix.shape)
        factor(values(matrix))
        assert lu.solve(sides) == approx(np.linalg.solve(matrix, sides.T).T, abs=1e-10)
        assert lu.solve(kept[0]) == approx(np.linalg.solve(matrix, sides[0]), abs=1e-10)
    assert (sides == kept).all()


@pytest.mark.parametrize("pivot", [0, 1e-14])
def test_pivots_that_have_become_unsafe_are_dropped(pivot):
    lu, values = analysed(np.ones((2, 2)))
    lu.factor(values([[3, 1], [1, 3]]))
    lu.refactor(values([[pivot, 1], [1, pivot]]))
    assert lu.solve(np.array([0.3, 0.7])) == approx([0.7, 0.3], abs=1e-12)


def test_fresh_factors_show_no_trace_of_earlier_ones():
    random = np.random.default_rng(0)
    matrix, side = scattered(random, 40), random.normal(size=40)
    (used, values), (new, _) = analysed(matrix), analysed(matrix)
    used.factor(values(matrix * 10 ** random.uniform(-3, 3, matrix.shape)))
    for lu in used, new:
        lu.factor(values(matrix))
    assert (used.solve(side) == new.solve(side)).all()


@pytest.mark.parametrize("singular", [[[1, 2], [2, 4]], [[0, 1], [0, 1]], [[np.nan, 1], [1, 1]]])
def test_a_singular_matrix_is_refused_and_the_next_is_solved(singular):
    lu, values = analysed(np.ones((2, 2)))
    for factor in lu.factor, lu.refactor:
        with pytest.raises(SingularError):
            factor(values(singular))
        lu.refactor(values([[2, 1], [1, 2]]))
        assert lu.solve(np.array([3.0, 3.0])) == approx([1, 1])


@pytest.mark.parametrize("pattern", [[[1, 1, 1], [1, 0, 0], [1, 0, 0]], [[1, 0], [1, 0]], [[0]]])
def test_a_pattern_that_no_values_make_regular_is_refused(pattern):
    lu, values = analysed(pattern)
    with pytest.raises(SingularError):
        lu.factor(values(pattern))


def test_dropped_factors_give_their_memory_back():
    size, process, used_mb = 20_000, psutil.Process(), []
    for _ in range(12):
        analyse(size, np.arange(size), np.arange(size)).factor(np.ones(size))
        used_mb.append(process.memory_info().rss / 1e6)
    assert used_mb[-1] - used_mb[3] < 8
