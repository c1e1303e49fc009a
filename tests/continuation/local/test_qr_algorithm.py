"""Our eigenvalues of small matrices, held against LAPACK's and against exact ones."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from bifatlas.continuation.local.qr_algorithm import MOST_ROWS
from bifatlas.continuation.local.spectrum import eigenvalues


def gap(found, expected):
    distances = np.abs(found[:, None] - expected)
    return distances[linear_sum_assignment(distances)].max()


@pytest.mark.parametrize("n", range(1, MOST_ROWS + 2))
@pytest.mark.parametrize("filled", [1.0, 0.5])
def test_random_matrices_in_any_units(n, filled):
    generator = np.random.default_rng(n)
    for _ in range(100):
        matrix = generator.normal(size=(n, n)) * (generator.random((n, n)) < filled) + np.diag(generator.normal(size=n))
        units, rate = 10 ** generator.uniform(-6, 6, n), 10 ** generator.uniform(-120, 120)
        assert gap(eigenvalues(rate * matrix * units / units[:, None]) / rate, np.linalg.eigvals(matrix)) < 1e-9


@pytest.mark.parametrize("n", range(2, MOST_ROWS + 1))
def test_a_cyclic_shift_on_which_the_usual_shifts_stand_still(n):
    assert gap(eigenvalues(np.roll(np.eye(n), 1, axis=0)), np.exp(2j * np.pi * np.arange(n) / n)) < 1e-13


def test_an_absent_population_has_its_rate_as_an_exact_eigenvalue():
    matrix = np.array([[1, 2, 3, 4], [0, 0, 0, 0], [5, 6, 7, 8], [0, 1, 0, 1e-30]])
    assert {0, 1e-30} <= set(eigenvalues(matrix).tolist())


def test_a_stiff_pair_keeps_its_small_eigenvalue():
    """The product of the two is the determinant, 1e12 - 1."""
    assert eigenvalues(np.array([[-1e12, 1], [1, -1]])).tolist() == pytest.approx([-1 + 1e-12, -1e12], rel=1e-15)
