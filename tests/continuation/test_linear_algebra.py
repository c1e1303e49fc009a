"""The kernels' linear algebra against NumPy's, on seeded random matrices that need their pivots."""

import numpy as np
import pytest
from specimen_kernels import solve_one, solve_side_by_side

from bifatlas.continuation.linear_algebra import padded
from bifatlas.continuation.local.spectrum import eigenvalues
from bifatlas.continuation.native.lanes import LANES
from bifatlas.continuation.orbit import extremes_of


def awkward(generator, n):
    """A well-conditioned matrix whose rows are shuffled, so that much of its diagonal is zero."""
    return generator.permutation(np.eye(n) + generator.normal(size=(n, n)) * (generator.random((n, n)) < 0.3) / n)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 9, 30])
def test_one_system(n):
    generator = np.random.default_rng(n)
    matrix, side = awkward(generator, n) * 1e20, generator.normal(size=n)
    sign, log_det = solve_one(np.pad(matrix, ((0, 0), (0, padded(n) - n))), x := side.copy())
    assert x == pytest.approx(np.linalg.solve(matrix, side), rel=1e-10, abs=1e-32)
    assert (sign, log_det) == pytest.approx(tuple(np.linalg.slogdet(matrix)))


@pytest.mark.parametrize("n", [1, 2, 5, 15])
def test_each_lane_has_pivots_of_its_own(n):
    generator = np.random.default_rng(n)
    matrices, sides = np.array([awkward(generator, n) for _ in range(LANES)]), generator.normal(size=(LANES, n, 3))
    systems = np.concatenate((matrices, sides), axis=2).transpose(1, 2, 0).copy()
    solve_side_by_side(systems.reshape(n, -1))
    assert systems[:, n:].transpose(2, 0, 1) == pytest.approx(np.linalg.solve(matrices, sides), abs=1e-10)


def test_a_stiff_matrix_keeps_its_small_eigenvalues():
    slow = np.array([[-1e-3, -2e-3], [2e-3, -1e-3]])
    change = np.array([[1, 0.3, 1e-12], [0.2, 1, 2e-12], [0.5, 0.7, 1]])
    matrix = change @ np.block([[slow, np.zeros((2, 1))], [np.array([[0, 0, -1e9]])]]) @ np.linalg.inv(change)
    assert eigenvalues(matrix) == pytest.approx([-1e-3 + 2e-3j, -1e-3 - 2e-3j, -1e9], rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_extremes_of_a_piecewise_polynomial(seed):
    series = np.random.default_rng(seed).normal(size=(9, 6, 2)) / 3.0 ** np.arange(6)[:, None]
    values = np.polynomial.legendre.legvander(np.linspace(-1, 1, 20001), 5) @ series
    assert extremes_of(series) == pytest.approx(np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))]), abs=1e-7)
