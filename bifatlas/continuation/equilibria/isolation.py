"""Whether an equilibrium stands alone, or is one of a continuum, as the final states of an epidemic are."""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.functions import function_of, tables_at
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


def are_singular(field: Field, points: Array) -> Array:
    """At which of these equilibria the equations of their face are singular."""
    n, x = field.n, points[:, : field.n]
    tables = tables_at(function_of(field.deflated, field.inputs(np.zeros(n))), np.ascontiguousarray(points))
    present = (x != 0) | (field.powers == 0)
    matrices = np.where(
        present[:, None] & present[..., None], tables[..., 1 : 1 + n] * field.scale(x)[:, None], np.eye(n)
    )
    matrices /= np.abs(matrices).max(axis=2, keepdims=True, initial=TINY)
    matrices[~np.isfinite(matrices.sum(axis=(1, 2)))] = np.eye(n)
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[:, -1] < _SINGULAR)


def is_singular(field: Field, z: Array) -> bool:
    return bool(are_singular(field, z[None])[0])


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
