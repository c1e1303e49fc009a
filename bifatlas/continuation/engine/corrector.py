"""Keller's corrector, for a curve whose Jacobian is a dense matrix.

From a predicted point û and a direction t, Newton's method solves

    F(u) = 0,   ⟨t, u - û⟩ = 0.

Its matrix is ∂F/∂u bordered by t, which is regular at a fold too. The same factorisation gives the new tangent τ:

    ∂F/∂u·τ = 0,   ⟨t, τ⟩ = 1.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np
from scipy.linalg.lapack import dgesv

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.tolerances import NEWTON

Linearisation = Callable[[Array], tuple[Array, Array]]  # from u to F and ∂F/∂u

_MOST_ITERATIONS = 12
_DIVERGING = 2.0  # an update this many times the last
_FAR = 10.0  # an update so long, in the scales, has left the curve
_NOISE = 1e-7  # an update below this that no longer halves is round-off, which poor conditioning has magnified


def newton(linearise: Linearisation, guess: Array, direction: Array, weights: Array) -> tuple[Array, Array] | None:
    """The solution u and the tangent τ; None if the iteration does not converge. Rows and columns are scaled."""
    work.spend_step()
    size, u, previous = len(guess), guess, np.inf
    matrix, sides = np.empty((size, size)), np.zeros((size, 2))
    matrix[-1], sides[-1, 1] = direction * weights, 1
    for _ in range(_MOST_ITERATIONS):
        values, jacobian = linearise(u)
        matrix[: len(values)], sides[: len(values), 0] = jacobian / weights, -values
        largest = np.abs(matrix).max(axis=1, keepdims=True)
        *_, solved, failed = dgesv(matrix / largest, sides / largest)
        update = solved[:, 0]
        change = sqrt(update.dot(update))
        if failed or not change < min(_DIVERGING * previous, _FAR):
            return None
        u = u + update / weights
        if change < NEWTON or previous / 2 < change < _NOISE:
            return u, solved[:, 1] / weights
        previous = change
    return None


def null_direction(linearise: Linearisation, u: Array, weights: Array) -> Array | None:
    """A direction of the curve near u, either way: the last right singular vector of ∂F/∂u."""
    with np.errstate(all="ignore"):
        jacobian = linearise(u)[1] / weights
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True)
    return np.linalg.svd(jacobian)[2][-1] / weights if np.isfinite(jacobian).all() else None
