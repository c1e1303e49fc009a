"""Orbits that were saved by a release whose polynomials have another degree."""

import numpy as np
from numpy.polynomial.legendre import legvander

from bifatlas.arrays import Array
from bifatlas.continuation import basis

MOST_TERMS = 16


def in_own_degree(series: Array, durations: Array) -> tuple[Array, Array]:
    """The same piecewise polynomial in `basis.DEGREE`: exactly if that is no lower, and else on a finer mesh."""
    degree = series.shape[1] - 1
    if degree <= basis.DEGREE:
        return np.pad(series, ((0, 0), (0, basis.DEGREE - degree), (0, 0))), durations
    # Interpolation at Chebyshev's extrema, which include both ends, keeps the orbit continuous. Its error is about the
    # first term that is dropped, which shrinks as a power of the interval's length. Their number stays odd.
    dropped = np.abs(series[:, basis.DEGREE + 1 :]).max(axis=(0, 1)) / (np.abs(series).max(axis=(0, 1)) + 1e-300)
    pieces = min(int((np.nan_to_num(dropped.max()) / 1e-13) ** (1 / (basis.DEGREE + 1)) + 1) | 1, 15)
    nodes = (1 - np.cos(np.linspace(0, np.pi, basis.DEGREE + 1))) / 2
    fractions = (np.arange(pieces)[:, None] + nodes) / pieces
    finer = np.linalg.inv(basis.series(nodes)) @ legvander(2 * fractions - 1, degree) @ series[:, None]
    return finer.reshape(-1, *finer.shape[2:]), np.repeat(durations / pieces, pieces)
