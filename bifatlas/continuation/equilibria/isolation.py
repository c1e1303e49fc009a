"""Whether an equilibrium stands alone, or is one of a continuum, as the final states of an epidemic are."""

import numpy as np

from bifatlas.arrays import TINY, Array, Vector
from bifatlas.continuation.equilibria.acceptance import Equations, equations_of
from bifatlas.continuation.functions import evaluate, scale_at, set_inputs
from bifatlas.continuation.local.spectrum import WORKSPACE
from bifatlas.continuation.native.calls import lapack
from bifatlas.continuation.native.kernels import kernel
from bifatlas.continuation.native.lowering import zeros
from bifatlas.systems.field import Field

_SINGULAR = 1e-11  # the least singular value of a balanced Jacobian that round-off could not have made
_ASIDE = 1e-2  # how far along the null direction a second equilibrium is sought, in the scales
_ITERATIONS = 40  # enough to fall back from there to a double root, which halves the distance each time
_CONVERGED = 1e-10  # the residual of the balanced equations
_NEAREST, _FARTHEST = _ASIDE / 10, 2 * _ASIDE  # a root nearer than this is the first again; a farther one is unrelated


def _balanced(field: Field, z: Array, present: Array, units: Array) -> tuple[Array, Array]:
    """The equations of the states that are present and their Jacobian, in these units, with each row's largest 1."""
    values, jacobian = field.deflated.linearise(field.inputs(z))
    matrix = (jacobian[:, : field.n] * units)[present][:, present]
    sizes = np.abs(matrix).max(axis=1, initial=TINY)
    return values[present] / sizes, matrix / sizes[:, None]


def _present(field: Field, z: Array) -> Array:
    return np.asarray((z[: field.n] != 0) | (field.powers == 0))


@kernel
def singular_at(equations: Equations, z: Vector) -> bool:
    """Whether the equations of an equilibrium's face are singular there."""
    g, powers, n = equations.deflated, equations.powers, len(equations.powers)
    matrix, values, work, total = zeros((n, n)), zeros(n), zeros(WORKSPACE * n), 0.0
    set_inputs(g, z, len(z))
    evaluate(g)
    for i in range(n):
        largest = TINY
        for k in range(n):
            absent = (powers[i] != 0 and z[i] == 0) or (powers[k] != 0 and z[k] == 0)
            matrix[i, k] = 1.0 * (i == k) if absent else g.table[i, 1 + k] * scale_at(equations.ruler, k, z[k])
            largest = max(largest, abs(matrix[i, k]))
        for k in range(n):
            matrix[i, k] /= largest
            total += abs(matrix[i, k])
    done = total < np.inf and lapack("dgesvd", ("N", "N", n, n, matrix, n, values, work, 1, work, 1, work, len(work)))
    return bool(done and values[n - 1] < _SINGULAR)


def is_singular(field: Field, z: Array) -> bool:
    return singular_at(equations_of(field), z)


def is_isolated(field: Field, x: Array) -> bool:
    """Whether Gauss-Newton falls back to a singular equilibrium from a little way off, and finds no other."""
    present, units = _present(field, x), field.scale(x)
    if not (present.any() and np.isfinite(matrix := _balanced(field, x, present, units)[1]).all()):
        return True
    nulls, directions = np.linalg.svd(matrix)[1:]
    for direction in directions[nulls <= max(nulls[-1], _SINGULAR**0.5)]:
        for way in (_ASIDE, -_ASIDE):
            other = x.copy()
            other[present] += way * direction * units[present]
            for _ in range(_ITERATIONS):
                values, matrix = _balanced(field, other, present, units)
                if not np.isfinite(values.sum() + matrix.sum()) or np.abs(values).max() < _CONVERGED:
                    break
                other[present] -= np.linalg.lstsq(matrix, values, rcond=_SINGULAR)[0] * units[present]
            if np.abs(values).max() < _CONVERGED and _NEAREST < np.linalg.norm((other - x) / units) < _FARTHEST:
                return False
    return True
