"""All the equilibria that count, by Newton's method from many starts on every face.

Where xᵢ' = xᵢ·gᵢ, a face is a choice of xᵢ = 0 or gᵢ = 0 for each such state.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Table, Vector
from bifatlas.continuation.equilibria.damped_newton import REGULAR, SINGULAR, newton
from bifatlas.continuation.equilibria.isolation import are_singular, is_isolated
from bifatlas.continuation.functions import function_of, scale_at, tables_at
from bifatlas.continuation.native.kernels import kernel
from bifatlas.continuation.native.lowering import whole_zeros
from bifatlas.continuation.tolerances import ROUND_OFF, SLACK
from bifatlas.systems.field import Field

# Starts
_MOST_FACES = 128  # with more, a random choice of them is searched
_STARTS_BY_DIMENSION = np.array([1, 21, 121, 621])  # on a face of 0, 1, 2, and 3 or more states
_WORK, _FEWEST_STARTS, _MOST_STARTS = 2e5, 4, 300  # on a face: a start costs about n², so large models get fewer
_UNIFORM = 4  # one start in so many has equal shares: discretised fields and networks have nearly uniform equilibria
_SCRAMBLE = 1e3  # any large factor makes nearby values of a parameter give unrelated shifts
_BELOW, _ABOVE = 1e-2, 1e2  # how far starts are spread below a state's least scale, and above its typical solutions
_WAYS = np.array([[-1.0], [1.0]])
_RESTARTS, _RESTART_EFFORT = 3, 0.2  # rounds of starts near the known roots, and the least effort that gets them
_FEW_ROOTS, _FEW_STATES = 20, 10  # with more roots there are no such rounds; with more states, they are smaller
_BETWEEN = np.array([0.45, 0.03, 0.15, 0.85, 0.97])  # of the way between two roots; at 1/2, f' is often singular
_OFFSETS = np.array([[2e-3], [8e-3], [0.03], [0.1]])  # from a root, in its scale

# Accepting roots, and telling them apart
RESIDUAL = 1e-8  # the backward error of a root: each rate is at most this share of the terms that it is made of
_BESIDE, _DIP = 1e-4, 0.01  # this share away from a root, the rates have grown at least a hundredfold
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
    starts, faces = _starts(field, effort, 0)
    if guesses is not None and len(guesses):
        starts, faces = np.concatenate((guesses, starts)), np.concatenate((field.invariant & (guesses == 0), faces))
    roots, singular = _solve(field, starts, faces)
    for _ in range(_RESTARTS if effort >= _RESTART_EFFORT else 0):
        if not 0 < (known := len(roots)) <= _FEW_ROOTS:
            break
        starts = _starts_near(roots, field.scale(roots))
        roots, singular = _solve(field, starts, field.invariant & (starts == 0))
        if len(roots) == known:
            break
    in_continuum = singular | are_singular(field, roots)
    if 0 < np.count_nonzero(in_continuum) <= _MOST_SINGULAR:
        in_continuum[in_continuum] = [not is_isolated(field, x) for x in roots[in_continuum]]
    roots, continuum = roots[~in_continuum], np.count_nonzero(in_continuum)
    return roots[np.lexsort(np.round(roots / field.ruler[1], _SORT_DIGITS).T[::-1])], bool(continuum)


def _starts_near(roots: Array, scales: Array) -> Array:
    """Roots cluster, on a scale that may be far below their own size. These starts lie between and beside them."""
    count, n = roots.shape
    pairs, offsets = _neighbours(count, n)
    first, second = roots[pairs]
    between = first + (_BETWEEN if n <= _FEW_STATES else _BETWEEN[:1])[:, None, None] * (second - first)
    geometric = np.copysign(np.sqrt(np.abs(first * second)), first)
    return np.concatenate((roots, between.reshape(-1, n), geometric, (roots + offsets * scales).reshape(-1, n)))


@lru_cache(maxsize=64)
def _neighbours(count: int, n: int) -> tuple[Array, Array]:
    """All pairs of so many roots, and the offsets from each."""
    offsets = np.cos(np.outer(np.arange(1, len(_OFFSETS) + 1), np.arange(1, n + 1)) ** 2) * _OFFSETS
    return np.array(np.nonzero(np.tri(count, k=-1))), np.vstack((offsets, -offsets))[:, None]


def find_points(field: Field, effort: float = 1.0) -> Array:
    """Points [x, p] of the equilibria, with the parameters free to move: this finds even tiny isolated branches."""
    points, singular = _solve(field, *_starts(field, effort, len(field.free)))
    p = points[:, field.n :]
    points = points[~singular & ((field.ranges[0] <= p) & (p <= field.ranges[1])).all(axis=1)]
    return np.asarray(points[~are_singular(field, points)])


def _starts(field: Field, effort: float, free: int) -> tuple[Array, Array]:
    """Starting points, and the face of each. Half lie among the typical solutions, and half over many decades."""
    shares, faces = _pattern(field.vanishing, effort, free)
    # Each value of the parameters has starts of its own, or a root that all share could be missed at every one.
    shares = (shares + _SCRAMBLE * np.sin(_SCRAMBLE * field.axes.share(field.p).sum())) % 1
    x = np.where(faces, 0, scattered(field, shares[:, : field.n]))
    return np.concatenate((x, field.axes.value(shares[:, field.n :])), axis=1) if free else x, faces


def scattered(field: Field, shares: Array, below: float = _BELOW, above: float = _ABOVE) -> Array:
    """States from rows of shares: the even rows among the typical solutions, and the odd ones over the decades."""
    x, unit = field.core[0] + shares * (field.core[1] - field.core[0]), below * field.least
    low, high = np.arcsinh(np.minimum(np.maximum(above * field.reach * _WAYS, field.finite[0]), field.finite[1]) / unit)
    x[1::2] = unit * np.sinh(low + shares[1::2] * (high - low))
    return np.asarray(x)


@lru_cache(maxsize=32)
def _pattern(possible: tuple[bool, ...], effort: float, free: int) -> tuple[Array, Array]:
    """Seeded random points of the unit cube, and the face of each."""
    n, generator = len(possible), np.random.default_rng(0)
    if 2 ** sum(possible) <= _MOST_FACES:
        faces = np.array(list(product(*[[False, True][: 1 + each] for each in possible])))
    else:
        faces = (generator.random((_MOST_FACES, n)) < np.linspace(0, 1, _MOST_FACES)[:, None]) & possible
    most = np.clip(_WORK / n**2 / np.sqrt(len(faces)), _FEWEST_STARTS, _MOST_STARTS)
    counts = np.ceil(effort * np.minimum(_STARTS_BY_DIMENSION.take(n - faces.sum(axis=1), mode="clip"), most)).astype(
        int
    )
    faces = np.repeat(faces, counts, axis=0)
    shares = generator.random((len(faces), n + free))
    shares[::_UNIFORM, :n] = shares[::_UNIFORM, :1]
    return shares, faces


def _solve(field: Field, starts: Array, faces: Array) -> tuple[Array, Array]:
    """The distinct roots within the bounds that these starts lead to, and which of them are singular."""
    n, size, points = field.n, starts.shape[1], starts.copy()
    function, box = (
        function_of(field.deflated, field.inputs(points[0])),
        np.concatenate((field.finite, field.ranges), 1),
    )
    outcomes, log_dets = newton(function, points, faces := faces.astype(int), box, field.z_ruler)
    # Most starts lead to the same few roots, so those that agree to round-off are dropped before any is looked at.
    order = np.concatenate([(outcomes == outcome).nonzero()[0] for outcome in (REGULAR, SINGULAR)])
    order = _distinct(points, outcomes, log_dets, faces, field.z_ruler, order, _ROUND_OFF_APART)
    found = points[order]
    x = found[:, :n]
    if field.totals.moving and size > n:
        inside = np.array([field.at(z[n:]).margins(z[:n]).min() >= -SLACK for z in found], bool)
    else:
        inside = field.margins(x).min(axis=1, initial=1) >= -SLACK
    inside &= (np.abs(x) < field.horizon).all(axis=1) if field.unbounded else True
    sizes = np.abs(x / field.least)
    x[field.invariant & (sizes < ROUND_OFF)] = 0
    # The origin is often an exact root, and often a multiple one, which Newton's method only creeps towards.
    radius = np.where((outcomes[order] == SINGULAR) | (size > n), _ORIGIN_SINGULAR, _ORIGIN_REGULAR)
    tiny = sizes.max(axis=1, initial=0) < radius
    if np.count_nonzero(tiny) and not field.linearise(np.append(np.zeros(n), found[tiny.argmax(), n:]))[0].any():
        x[tiny], outcomes[order[tiny]] = 0, REGULAR
    points[order] = found
    order = order[inside & are_roots(field, found)]
    order = _distinct(
        points, outcomes, log_dets, faces, field.z_ruler, order[outcomes[order].argsort(kind="stable")], 1.0
    )
    return points[order], outcomes[order] == SINGULAR


@kernel
def _distinct(
    points: Matrix, outcomes: Indices, log_dets: Vector, faces: Table, ruler: Matrix, order: Indices, share: float
) -> Indices:
    """Those of these roots that are not the same as an earlier one, to within this share of the usual distances."""
    kept, count = whole_zeros(len(order)), 0
    for a in order:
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
        kept[count], count = a, count + new
    indices = whole_zeros(count)
    for j in range(count):
        indices[j] = kept[j]
    return indices


def are_roots(field: Field, points: Array) -> Array:
    """Which rows solve the equations to `RESIDUAL`. Where rates are huge, a short Newton step is no sign of that."""
    count, size = points.shape
    both = np.concatenate((points, points * _beside(size)))
    tables = np.abs(tables_at(function_of(field.plain, field.inputs(np.zeros(field.n))), both))
    values, sizes = tables[:count, :, 0], np.abs(points[:, None])
    terms = (tables[:count, :, 1 : 1 + size] * sizes).sum(axis=2, where=sizes != 0)
    # Beside a root the rates are larger, and beside a pole they are smaller.
    wrong = values > np.fmin(RESIDUAL * terms, _DIP * tables[count:, :, 0])
    if np.count_nonzero(wrong):
        wrong &= values > RESIDUAL * field.slow_rates
    return np.asarray(~wrong.any(axis=1))


@lru_cache(maxsize=8)
def _beside(size: int) -> Array:
    return 1 + _BESIDE * np.cos(np.arange(1.0, size + 1) ** 2)
