"""The search for the cycles of a map or a forced model, stable or not, up to a highest order."""

from collections.abc import Callable, Iterator
from itertools import combinations, groupby, islice

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.equilibria.starts import scattered
from bifatlas.continuation.flow.stretches import in_scale
from bifatlas.continuation.flow.stroboscope import Stroboscope
from bifatlas.continuation.orbits.shooting import HIGHEST_ORDER, is_among, periodic_points
from bifatlas.continuation.tolerances import SLACK
from bifatlas.systems.field import Field

# At full effort: the starts on a face, for cycles of one period and for orbits. A map's iterates cost far less.
_STARTS, _ORBITS, _FOR_A_MAP = 16, 8, 6
_MOST_FACES = 16  # each has a chart of its own to compile
_PERIODS = 30  # of each orbit. It passes saddles and resonances on its way, and nearly closes there.
_NEARER = 0.7  # a return suggests a cycle if it is this much nearer than those after any divisor of its periods
_AT_REST = 3e-3  # in the scales. An orbit that moves less has reached a shorter cycle.
_BELOW, _ABOVE = 0.1, 2.0  # how far starts lie below a state's least scale, and above its typical solutions


def periodic_seeds(field: Field, effort: float, homing: bool = False) -> Iterator[tuple[Array, int]]:
    """Points [x, p] of cycles, each cycle once, with their orders.

    With `homing`, the free parameter may move from where an orbit nearly closes to where it does. That finds tongues
    and windows that are far narrower than the gaps between samples.
    """
    generator = np.random.default_rng(np.array([1.0, *field.parameters(field.p).values()]).view(np.uint64))
    effort *= _FOR_A_MAP if field.discrete else 1
    for face in _faces(field):
        count = int(np.ceil(effort * _STARTS / (4 if face.any() else 1))) if not face.all() else 1
        starts = np.vstack((field.initial, scattered(field, generator.random((count, field.n)), _BELOW, _ABOVE)))
        starts = np.where(face, 0, starts[field.margins(starts).min(axis=1) >= -SLACK])
        for _, group in groupby(sorted(starts, key=_chart(field)), _chart(field)):
            yield from _from(field, np.array([*group]), homing)


def _chart(field: Field) -> Callable[[Array], list[float]]:
    return lambda x: [*field.signs(x), *(field.invariant & (x == 0))]


def _faces(field: Field) -> Array:
    """Which states are zero: none at first, and then on ever smaller faces."""
    zeros = np.flatnonzero(field.vanishing)
    sets = (each for size in range(len(zeros) + 1) for each in combinations(zeros, size))
    return np.array([np.isin(np.arange(field.n), each) for each in islice(sets, _MOST_FACES)])


def _from(field: Field, starts: Array, homing: bool) -> Iterator[tuple[Array, int]]:
    """The cycles that starts within one chart lead to."""
    scope = Stroboscope(field, starts[0])
    points, seen = scope.chart(starts), list[tuple[int, Array]]()
    returns = sorted(
        (each for point in points[: max(len(points) * _ORBITS // _STARTS, 1)] for each in _near_returns(scope, point)),
        key=lambda each: each[0],
    )
    orders = np.arange(len(points) * HIGHEST_ORDER) // len(points) + 1 if field.discrete else np.ones(len(points), int)
    guesses = np.vstack((np.resize(points, (len(orders), field.n)), *(point for _, _, point in returns)))

    def new(found: list[tuple[Array, int]]) -> Iterator[tuple[Array, int]]:
        for z, order in found:
            if not any(k == order and is_among(field, z[: field.n], states) for k, states in seen):
                x = z[: field.n]
                seen.append((order, np.vstack((x, scope.state(scope.iterate(scope.chart(x), order - 1).points)))))
                yield z, order

    yield from new(periodic_points(scope, guesses, np.append(orders, [k for _, k, _ in returns]).astype(int)))
    nearest = {k: point for _, k, point in returns[::-1] if all(k != order for order, _ in seen)}
    if homing and nearest:
        yield from periodic_points(scope, np.array([*nearest.values()]), np.array([*nearest]), free=True)


def _near_returns(scope: Stroboscope, start: Array) -> Iterator[tuple[float, int, Array]]:
    """For each order, the point of an orbit that is most nearly on such a cycle, if any is: how nearly, the order, it."""
    points = np.vstack((start, scope.iterate(start, _PERIODS).points))
    if (count := len(points) - HIGHEST_ORDER) < 1:
        return
    places = in_scale(scope.field, scope.state(points))
    gaps = {k: np.abs(places[k : k + count] - places[:count]).max(axis=1) for k in range(1, HIGHEST_ORDER + 1)}
    yield 0.0, 1, points[gaps[1].argmin()]
    for k in range(2, HIGHEST_ORDER + 1):
        sooner = np.min([gaps[d] for d in range(1, k) if k % d == 0], axis=0)
        shares = np.where(sooner > _AT_REST, gaps[k] / sooner, 1)
        if shares.min() < _NEARER:
            yield float(shares.min()), k, points[shares.argmin()]
