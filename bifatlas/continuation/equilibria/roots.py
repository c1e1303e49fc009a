"""All the equilibria that count, by Newton's method from many starts on every face.

Where xᵢ' = xᵢ·gᵢ, a face is a choice of xᵢ = 0 or gᵢ = 0 for each such state.
"""

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Table, Vector
from bifatlas.continuation.equilibria import starts
from bifatlas.continuation.equilibria.acceptance import Equations, counts, equations_of, is_root
from bifatlas.continuation.equilibria.damped_newton import FAILED, REGULAR, SINGULAR, newton
from bifatlas.continuation.equilibria.isolation import is_isolated, singular_at
from bifatlas.continuation.functions import evaluate, scale_at
from bifatlas.continuation.native.kernels import inner, long_kernel, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.tolerances import ROUND_OFF, SLACK
from bifatlas.systems.angles import whole_turns
from bifatlas.systems.field import Field

_RESTARTS, _RESTART_EFFORT = 3, 0.2  # rounds of starts near the known roots, and the least effort that gets them
_FEW_ROOTS = 20  # with more, there are no such rounds
_ORIGIN_SINGULAR, _ORIGIN_REGULAR = 1e-5, 1e-17  # of the least scales: a root this near an exact one at 0 is that one
SAME = 1e-6  # roots closer than this share of their scale are one: a double root is only located to about 1e-8
_SAME_SINGULAR, _SAME_REGULAR = 10 * SAME, SAME / 100  # regular roots are accurate, so two may be very close
_ROUND_OFF_APART = 1e-6  # of those two distances
_SAME_LOG_DET = 0.1  # closer still, they are two if their Jacobians' determinants differ by this share
_MOST_SINGULAR = 8  # more singular roots than this are points of a continuum
_MOST_ROOTS = 1000  # bounds the cost of comparing them
_SORT_DIGITS = 9  # so that round-off does not decide the order of roots


def find_roots(field: Field, effort: float = 1.0, guesses: Array | None = None) -> tuple[Array, bool]:
    """The equilibria at the field's parameters, a row each; and whether others were left out for not being isolated."""
    points, faces = starts.all_over(field, effort, 0)
    if guesses is not None and len(guesses):
        points, faces = np.concatenate((guesses, points)), np.concatenate((field.invariant & (guesses == 0), faces))
    roots, singular = _search(equations_of(field), points, faces, _RESTARTS * (effort >= _RESTART_EFFORT))
    if field.angles:
        kept = once_each(field, roots)
        roots, singular = field.wrapped(roots[kept]), singular[kept]
    if 0 < (continuum := np.count_nonzero(singular)) <= _MOST_SINGULAR:
        singular[singular != 0] = [not is_isolated(field, x) for x in roots[singular != 0]]
        continuum = np.count_nonzero(singular)
    roots = roots[singular == 0] if continuum else roots
    return roots[np.lexsort((roots / field.ruler[1]).round(_SORT_DIGITS).T[::-1])], bool(continuum)


def once_each(field: Field, roots: Array) -> Array:
    """Which roots are not an earlier one again, whole turns further round."""
    changes = roots[:, None] - roots
    again = (
        np.abs(field.apart(changes, 0 * changes) / field.scale(roots)).max(axis=2, initial=0) < _SAME_SINGULAR
    ) & whole_turns(changes, field.turns).any(axis=2)
    return np.asarray(~np.tril(again).any(axis=1))


def find_points(field: Field, effort: float = 1.0) -> Array:
    """Points [x, p] of the equilibria, with the parameters free to move: this finds even tiny isolated branches."""
    n, moving = field.n, field.totals.moving
    points, singular = _search(equations_of(field, not moving), *starts.all_over(field, effort, len(field.free)), 0)
    kept = (singular == 0) & ((field.ranges[0] <= points[:, n:]) & (points[:, n:] <= field.ranges[1])).all(axis=1)
    if moving:
        kept[kept] = [field.at(z[n:]).margins(z[:n]).min() >= -SLACK for z in points[kept]]
    return np.asarray(points[kept])


@long_kernel
def _search(equations: Equations, points: Matrix, faces: Table, restarts: int) -> tuple[Matrix, Indices]:
    """The roots that these starts lead to, and then those near them; and flags for the singular ones."""
    known = 0
    while True:
        roots, singular = _solve(equations, points, faces)
        if not (restarts and len(roots) != known and 0 < len(roots) <= _FEW_ROOTS):
            break
        points, known, restarts = starts.near(roots, equations.ruler), len(roots), restarts - 1
        faces = whole_zeros(points.shape)
        for j in range(len(points)):
            for i in range(points.shape[1]):
                faces[j, i] = equations.invariant[i] != 0 and points[j, i] == 0
    for j in range(len(roots)):
        singular[j] = singular[j] != 0 or singular_at(equations, roots[j])
    return roots, singular


@routine
def _solve(equations: Equations, points: Matrix, faces: Table) -> tuple[Matrix, Indices]:
    """The distinct roots that count, from these starts; and flags for those that Newton's method only crept to."""
    outcomes, log_dets = newton(equations.deflated, points, faces, equations.finite, equations.ruler)
    # Most starts lead to the same few roots, so those that agree to round-off are dropped before any is looked at.
    for a in _distinct(points, outcomes, log_dets, faces, equations.ruler, _ROUND_OFF_APART):
        inside = counts(equations, points[a])
        outcomes[a] = _round_to_zero(equations, points[a], outcomes[a])
        outcomes[a] = outcomes[a] if inside and is_root(equations, points[a]) else FAILED
    order = _distinct(points, outcomes, log_dets, faces, equations.ruler, 1.0)
    roots, singular = zeros((len(order), points.shape[1])), whole_zeros(len(order))
    for j in range(len(order)):
        singular[j] = outcomes[order[j]] == SINGULAR
        for k in range(points.shape[1]):
            roots[j, k] = points[order[j], k]
    return roots, singular


@inner
def _round_to_zero(equations: Equations, z: Array, outcome: int) -> int:
    """The origin is often an exact root, and often a multiple one, which Newton's method only creeps towards."""
    f, n, largest, rates = equations.plain, len(equations.horizon), 0.0, 0.0
    for i in range(n):
        size = abs(z[i]) / equations.ruler[0, i]
        z[i], largest = 0.0 if equations.invariant[i] and size < ROUND_OFF else z[i], max(largest, size)
    if not largest < (_ORIGIN_SINGULAR if outcome == SINGULAR or len(z) > n else _ORIGIN_REGULAR):
        return outcome
    for k in range(len(z)):
        f.inputs[k] = 0.0 if k < n else z[k]
    evaluate(f)
    for i in range(n):
        rates += abs(f.table[i, 0])
    for i in range(n if rates == 0 else 0):
        z[i] = 0.0
    return REGULAR if rates == 0 else outcome


@routine
def _distinct(
    points: Matrix, outcomes: Indices, log_dets: Vector, faces: Table, ruler: Matrix, share: float
) -> Indices:
    """The roots that differ by this share of the usual distances, regular ones first. The rest are marked as failed."""
    kept, count = whole_zeros(len(points)), 0
    for turn in range(2 * len(points)):
        a = turn % len(points)
        if outcomes[a] != (REGULAR if turn == a else SINGULAR):
            continue
        new = count < _MOST_ROOTS or share < 1
        for j in range(count):
            b, gap, same_face = kept[j], 0.0, True
            for k in range(points.shape[1]):
                gap = max(gap, abs(points[a, k] - points[b, k]) / scale_at(ruler, k, points[b, k]))
                same_face = same_face and (k >= faces.shape[1] or faces[a, k] == faces[b, k])
            regular = outcomes[a] == REGULAR and outcomes[b] == REGULAR
            unlike = regular and gap > 0 and same_face and abs(log_dets[a] - log_dets[b]) > _SAME_LOG_DET
            if not (unlike or gap > share * (_SAME_REGULAR if regular else _SAME_SINGULAR)):
                new = False
                break
        kept[count], count, outcomes[a] = a, count + new, outcomes[a] if new else FAILED
    indices = whole_zeros(count)
    for j in range(count):
        indices[j] = kept[j]
    return indices
