"""All the equilibria that count, by Newton's method from many starts on every face.

Where xᵢ' = xᵢ·gᵢ, a face is a choice of xᵢ = 0 or gᵢ = 0 for each such state. Its equations F(z) = 0 are solved by
z ← z - λ·J⁺F, where λ ≤ 1 damps long steps. J⁺ is J⁻¹; or if parameters are free too, Jᵀ(JJᵀ)⁻¹, for the least step.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.equilibria.isolation import is_isolated, is_singular
from bifatlas.continuation.kernels import evaluate, inner, kernel, scale_at
from bifatlas.continuation.linear_algebra import back_substitute, eliminate, log_determinant
from bifatlas.continuation.tolerances import NEWTON, ROUND_OFF, SLACK
from bifatlas.systems import scales
from bifatlas.systems.compiler.jets import Code
from bifatlas.systems.field import Field

# Starts
_MOST_FACES = 128  # with more, a random choice of them is searched
_STARTS_BY_DIMENSION = np.array([1, 21, 121, 621])  # on a face of 0, 1, 2, and 3 or more states
_WORK, _FEWEST_STARTS, _MOST_STARTS = 2e5, 4, 300  # on a face: a start costs about n², so large models get fewer
_UNIFORM = 4  # one start in so many has equal shares: discretised fields and networks have nearly uniform equilibria
_SCRAMBLE = 1e3  # any large factor makes nearby values of a parameter give unrelated shifts
_BELOW, _ABOVE = 1e-2, 1e2  # how far starts are spread below a state's least scale, and above its typical solutions
_RESTARTS, _RESTART_EFFORT = 3, 0.2  # rounds of starts near the known roots, and the least effort that gets them
_FEW_ROOTS, _FEW_STATES = 20, 10  # with more roots there are no such rounds; with more states, they are smaller
_BETWEEN = np.array([0.45, 0.03, 0.15, 0.85, 0.97])  # of the way between two roots; at 1/2, f' is often singular
_OFFSETS = np.array([[2e-3], [8e-3], [0.03], [0.1]])  # from a root, in its scale

# Newton's method. Steps are measured in the scales; relative ones, in the unknowns' own sizes.
NEWTON_MAXITER = 100  # it only converges linearly to a multiple root
_MAX_STEP = 0.4  # a longer step is damped to this
_NEAR_ZERO = 1e-3  # of its least scale. From here an amount may step to a root at, or just below, zero.
_MAX_FALL = 0.9  # further up, it falls by a decade at a time: poles often lie just below zero
_LEAST_SIZE = 1e-10  # of a scale: keeps the relative step finite at zero
_CLOSE, _CLOSE_RELATIVE = 1e-6, 1e-3  # steps within which convergence to a regular root is quadratic
_LINEAR, _LINEAR_STEPS = 5, 3  # so many steps there, that each fall by less than this factor, show a multiple root
_MULTIPLE_NOISE, _REGULAR_NOISE = 1e-7, 1e-12  # the steps that round-off keeps up at a double root, and a regular one
_NEGLIGIBLE_STEP, _NEGLIGIBLE_RESIDUAL = 1e-15, 1e-14  # a few units in the last place
_LOG_SHIFT = 1e5  # makes log|det| positive, so that it can carry the determinant's sign
_FAILED, _REGULAR, _SINGULAR = range(3)

# Accepting roots, and telling them apart
RESIDUAL = 1e-8  # the backward error of a root: each rate is at most this share of the terms that it is made of
_BESIDE, _DIP = 1e-4, 0.01  # this share away from a root, the rates have grown at least a hundredfold
_ORIGIN_SINGULAR, _ORIGIN_REGULAR = 1e-5, 1e-17  # of the least scales: a root this near an exact one at 0 is that one
SAME = 1e-6  # roots closer than this share of their scale are one: a double root is only located to about 1e-8
_SAME_SINGULAR, _SAME_REGULAR = 10 * SAME, SAME / 100  # regular roots are accurate, so two may be very close
_SAME_LOG_DET = 0.1  # closer still, they are two if their Jacobians' determinants differ by this share
_MOST_SINGULAR = 8  # more singular roots than this are points of a continuum
_MOST_ROOTS = 1000  # bounds the cost of comparing them
_SORT_DIGITS = 9  # so that round-off does not decide the order of roots


def find_roots(field: Field, effort: float = 1.0, guesses: Array | None = None) -> tuple[Array, bool]:
    """The equilibria at the field's parameters, a row each; and whether others were left out for not being isolated."""
    starts, faces = _starts(field, effort, 0)
    if guesses is not None:
        starts, faces = np.vstack((guesses, starts)), np.vstack((field.invariant & (guesses == 0), faces))
    roots, singular = _solve(field, starts, faces)
    for _ in range(_RESTARTS if effort >= _RESTART_EFFORT else 0):
        if not 0 < (known := len(roots)) <= _FEW_ROOTS:
            break
        starts = _starts_near(roots, field.scale(roots))
        roots, singular = _solve(field, starts, field.invariant & (starts == 0))
        if len(roots) == known:
            break
    singular |= [is_singular(field, x) for x in roots] or False
    in_continuum = (
        singular
        if singular.sum() > _MOST_SINGULAR
        else np.array([s and not is_isolated(field, x) for x, s in zip(roots, singular)], bool)
    )
    roots, continuum = roots[~in_continuum], in_continuum.any()
    return roots[np.lexsort(np.round(roots / field.ruler[1], _SORT_DIGITS).T[::-1])], bool(continuum)


def _starts_near(roots: Array, scales: Array) -> Array:
    """Roots cluster, on a scale that may be far below their own size. These starts lie between and beside them."""
    n = roots.shape[1]
    first, second = (roots[indices] for indices in np.nonzero(np.tri(len(roots), k=-1)))
    shares = (_BETWEEN if n <= _FEW_STATES else _BETWEEN[:1])[:, None, None]
    geometric = np.sign(first) * np.sqrt(np.abs(first * second))
    offsets = np.cos(np.outer(np.arange(1, len(_OFFSETS) + 1), np.arange(1, n + 1)) ** 2) * _OFFSETS
    beside = roots + np.vstack((offsets, -offsets))[:, None] * scales
    return np.vstack((roots, *(first + shares * (second - first)), geometric, *beside))


def find_points(field: Field, effort: float = 1.0) -> Array:
    """Points [x, p] of the equilibria, with the parameters free to move: this finds even tiny isolated branches."""
    points, singular = _solve(field, *_starts(field, effort, len(field.free)))
    return np.array(
        [z for z in points[~singular] if field.window_margin(z[field.n :]) >= 0 and not is_singular(field, z)]
    )


def _starts(field: Field, effort: float, free: int) -> tuple[Array, Array]:
    """Starting points, and the face of each. Half lie among the typical solutions, and half over many decades."""
    possible = field.invariant & (field.lower <= 0) & (field.upper >= 0)
    shares, faces = _pattern(tuple(possible.tolist()), effort, free)
    # Each value of the parameters has starts of its own, or a root that all share could be missed at every one.
    shares = (shares + _SCRAMBLE * np.sin(_SCRAMBLE * field.axes.share(field.p).sum())) % 1
    x, p = scattered(field, shares[:, : field.n]), shares[:, field.n :]
    return np.hstack((np.where(faces, 0, x), field.axes.value(p) if free else p)), faces


def scattered(field: Field, shares: Array, below: float = _BELOW, above: float = _ABOVE) -> Array:
    """States from rows of shares: the even rows among the typical solutions, and the odd ones over the decades."""
    x, unit = field.core[0] + shares * (field.core[1] - field.core[0]), below * field.least
    low, high = np.arcsinh(
        np.clip(np.minimum(above * field.reach, field.horizon) * [[-1], [1]], field.lower, field.upper) / unit
    )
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
    n, size = field.n, starts.shape[1]
    points, ruler = starts.copy(), np.hstack((field.ruler, field.axes.ruler))
    box = np.hstack((np.clip([field.lower, field.upper], -field.horizon, field.horizon), field.ranges))
    outcomes, log_dets = _newton(field.deflated.code, field.inputs(points[0]), points, faces.copy(), box, ruler)
    inside = outcomes != _FAILED
    if field.totals.moving and size > n:
        inside[inside] = [field.at(z[n:]).margins(z[:n]).min() >= -SLACK for z in points[inside]]
    else:
        inside[inside] = field.margins(points[inside, :n]).min(axis=1, initial=1) >= -SLACK
    inside &= (np.abs(points[:, :n]) < field.horizon).all(axis=1)
    points, singular, log_dets, faces = points[inside], outcomes[inside] == _SINGULAR, log_dets[inside], faces[inside]
    points[:, :n][field.invariant & (np.abs(points[:, :n]) < ROUND_OFF * field.least)] = 0
    # The origin is often an exact root, and often a multiple one, which Newton's method only creeps towards.
    radius = np.where(singular | (size > n), _ORIGIN_SINGULAR, _ORIGIN_REGULAR)
    tiny = np.abs(points[:, :n] / field.least).max(axis=1) < radius
    if tiny.any() and not field.linearise(np.append(np.zeros(n), points[tiny.argmax(), n:]))[0].any():
        points[tiny, :n], singular[tiny] = 0, False
    order = np.argsort(singular, kind="stable")
    points, singular, log_dets, faces = points[order], singular[order], log_dets[order], faces[order]
    kept: list[int] = []
    remaining = np.arange(len(points))
    while len(remaining) and len(kept) < _MOST_ROOTS:
        if not is_root(field, points[first := remaining[0]]):
            remaining = remaining[1:]
            continue
        kept.append(first)
        scale = scales.scale(ruler[:, :size], points[first])
        gaps = np.abs((points[remaining] - points[first]) / scale).max(axis=1)
        regular = ~(singular[remaining] | singular[first])
        comparable = regular & (gaps > 0) & (faces[remaining] == faces[first]).all(axis=1)
        unlike = comparable & (np.abs(log_dets[remaining] - log_dets[first]) > _SAME_LOG_DET)
        remaining = remaining[unlike | (gaps > np.where(regular, _SAME_REGULAR, _SAME_SINGULAR))]
    return points[kept], singular[kept]


def is_root(field: Field, z: Array) -> bool:
    """Whether z solves the equations to `RESIDUAL`. Where rates are huge, a short Newton step is no sign of that."""
    values, jacobian = field.linearise(z)
    if not (large := np.abs(values) > RESIDUAL * field.slow_rates).any():
        return True
    terms = np.abs(jacobian[:, : len(z)] * z).sum(axis=1, where=z != 0)
    # Beside a root the rates are larger, and beside a pole they are smaller.
    beside, _ = field.linearise(z * (1 + _BESIDE * np.cos(np.arange(1.0, len(z) + 1) ** 2)))
    return not np.any(large & (np.abs(values) > np.fmin(RESIDUAL * terms, _DIP * np.abs(beside))))


@kernel
def _newton(code: Code, inputs: Array, points: Array, faces: Array, box: Array, ruler: Array) -> tuple[Array, Array]:
    """Damped Newton's method from each point, in place. With more unknowns than equations, it takes the least step.

    It returns how each start fared, and the logarithm of its last Jacobian's determinant, signed as the determinant is.
    """
    n, size = faces.shape[1], points.shape[1]
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, 1 + box.shape[1]))
    jacobian, system, pivots = np.zeros((n, size)), np.zeros((n, n + 1)), np.zeros(n, np.int64)
    step, outcomes = np.zeros(size), np.zeros(len(points), np.int64)
    log_dets, units = np.zeros(len(points)), np.zeros(size)
    for start in range(len(points)):
        z, previous, linear_steps = points[start], np.inf, 0
        for k in range(size):
            step[k] = 0.0
        for iteration in range(NEWTON_MAXITER):
            for k in range(size):
                inputs[k], units[k] = z[k], scale_at(ruler, k, z[k])
            evaluate(code, inputs, outputs, table)
            residual, log_divisors = _equilibrate(table, faces[start], units, jacobian, system)
            if not residual < np.inf:  # outside the field's domain: take back half of the last step
                for k in range(size):
                    step[k] /= 2
                    z[k] -= step[k]
                continue
            _least_step(jacobian, system, pivots, step)
            sign, log_det = log_determinant(system, n, pivots)
            log_dets[start] = sign * (log_divisors + log_det + _LOG_SHIFT)
            length, relative = _lengths(step, z, units)
            if not length < np.inf:
                outcomes[start] = _SINGULAR if residual < _NEGLIGIBLE_RESIDUAL else _FAILED
                break
            # A multiple root shows itself by linear convergence close in, and ends in round-off.
            linear, close = length > previous / _LINEAR, relative < _CLOSE_RELATIVE
            linear_steps += linear and close and length < _CLOSE
            stagnates = length >= previous and length < (_MULTIPLE_NOISE if close else _NEGLIGIBLE_STEP)
            last = iteration == NEWTON_MAXITER - 1
            if stagnates or (last and length < _REGULAR_NOISE):
                outcomes[start] = _SINGULAR if last or length > _REGULAR_NOISE else _REGULAR
                break
            if not _damped_update(z, step, length, units, box, ruler):
                break
            if relative < NEWTON:
                outcomes[start] = _SINGULAR if linear or linear_steps >= _LINEAR_STEPS else _REGULAR
                break
            previous = length
    return outcomes, log_dets


@inner
def _equilibrate(table: Array, face: Array, units: Array, jacobian: Array, system: Array) -> tuple[float, float]:
    """Write a face's Jacobian in these units, and -F as the last column of `system`, with each row's largest entry 1.

    Return ‖F‖₁, which is finite only if all of them are; and the sum of the logarithms of the rows' divisors.
    """
    n, size = jacobian.shape
    residual = log_divisors = 0.0
    for i in range(n):
        largest = TINY
        for k in range(size):
            held = face[i] or (k < n and face[k])
            jacobian[i, k] = 1.0 * (i == k) if held else table[i, 1 + k] * units[k]
            largest = max(largest, abs(jacobian[i, k]))
        for k in range(size):
            jacobian[i, k] /= largest
            residual += 0 * jacobian[i, k]
        system[i, n] = 0.0 if face[i] else -table[i, 0] / largest
        residual, log_divisors = residual + abs(system[i, n]), log_divisors + np.log(largest)
    return residual, log_divisors


@inner
def _least_step(jacobian: Array, system: Array, pivots: Array, step: Array) -> None:
    """Solve for the step -J⁺F. This leaves the LU factors of J in `system`, or of JJᵀ if J is not square."""
    n, size = jacobian.shape
    for i in range(n):
        for k in range(n):
            system[i, k] = jacobian[i, k] if size == n else 0.0
            for c in range(size if size > n else 0):
                system[i, k] += jacobian[i, c] * jacobian[k, c]
    eliminate(system, n, pivots)
    back_substitute(system, n)
    for k in range(size):
        step[k] = system[k, n] if size == n else 0.0
        for i in range(n if size > n else 0):
            step[k] += jacobian[i, k] * system[i, n]


@inner
def _lengths(step: Array, z: Array, units: Array) -> tuple[float, float]:
    """A step's largest entry, in the scales and relative to z. The first is finite only if all entries are."""
    length = relative = 0.0
    for k in range(len(z)):
        length = max(length, abs(step[k])) + 0 * step[k]
        relative = max(relative, abs(step[k]) / (abs(z[k]) / units[k] + _LEAST_SIZE))
    return length, relative


@inner
def _damped_update(z: Array, step: Array, length: float, units: Array, box: Array, ruler: Array) -> bool:
    """Move z, and leave the move in `step`. Return whether z is still within half a typical range of the box."""
    outside = False
    for k in range(len(z)):
        step[k] *= units[k] * min(1.0, _MAX_STEP / length)
        if box[0, k] == 0 and z[k] > _NEAR_ZERO * ruler[0, k] and z[k] + step[k] < 0:
            step[k] = -_MAX_FALL * z[k]
        z[k] += step[k]
        outside = outside or max(box[0, k] - z[k], z[k] - box[1, k]) > ruler[1, k] / 2
    return not outside
