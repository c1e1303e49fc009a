"""The search for the cycles of a map or a forced model, stable or not, up to a highest order."""

from collections.abc import Callable, Iterator
from itertools import combinations, groupby, islice

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.equilibria.starts import generator_for, scattered
from bifatlas.continuation.flow.stretches import in_scale
from bifatlas.continuation.flow.stroboscope import Stroboscope
from bifatlas.continuation.orbits.shooting import HIGHEST_ORDER, is_among, periodic_points
from bifatlas.continuation.tolerances import SLACK
from bifatlas.systems.field import Field

_STARTS, _FOR_A_MAP = 20, 4  # on a face, at full effort; and how many times more a map gets, whose iterates cost little
_NEAREST = 0.03  # of the starts round a cycle, in the scales
_MOST_FACES = 16  # each has a chart of its own to compile
_PERIODS = 30  # of each orbit. It passes saddles and resonances on its way, and nearly closes there.
_NEARER = 0.7  # a return suggests a cycle if it is this much nearer than those after any divisor of its periods
_AT_REST = 3e-3  # in the scales. An orbit that moves less has reached a shorter cycle.
_BELOW, _ABOVE = 0.1, 2.0  # how far starts lie below a state's least scale, and above its typical solutions


def periodic_seeds(
    field: Field, effort: float, homing: bool = False, highest: int = HIGHEST_ORDER
) -> Iterator[tuple[Array, int]]:
    """Points [x, p] of cycles, each cycle once, with their orders.

    With `homing`, the free parameter may move from where an orbit nearly closes to where it does. That finds tongues
    and windows that are far narrower than the gaps between samples.
    """
    generator = generator_for(field, 1)
    effort *= _FOR_A_MAP if field.discrete else 1
    for face in _faces(field):
        count = int(np.ceil(effort * _STARTS / (4 if face.any() else 1))) if not face.all() else 1
        starts = np.vstack((field.initial, scattered(field, generator.random((count, field.n)), _BELOW, _ABOVE)))
        if field.forced and not field.invariant.any():  # a parametric oscillator rests there, in a basin of no size
            starts = np.vstack((starts, np.zeros(field.n)))
        starts = np.where(face, 0, starts[field.margins(starts).min(axis=1) >= -SLACK])
        for _, group in groupby(sorted(starts, key=_chart(field)), _chart(field)):
            yield from _from(field, np.array([*group]), homing, highest, generator)


def _chart(field: Field) -> Callable[[Array], list[float]]:
    return lambda x: [*field.signs(x), *(field.invariant & (x == 0))]


def _faces(field: Field) -> Array:
    """Which states are zero: none at first, and then on ever smaller faces."""
    zeros = np.flatnonzero(field.vanishing)
    sets = (each for size in range(len(zeros) + 1) for each in combinations(zeros, size))
    return np.array([np.isin(np.arange(field.n), each) for each in islice(sets, _MOST_FACES)])


def round_about(field: Field, centres: Array, count: int, generator: np.random.Generator) -> Array:
    """So many states round these, on the same faces. Subharmonics lie in rings round a cycle of one period."""
    centres = np.resize(centres, (count * bool(len(centres)), field.n))
    radii = _NEAREST ** ((np.arange(len(centres)) + generator.random()) / count)[:, None]
    offsets = radii * generator.uniform(-1, 1, centres.shape)
    relative = field.invariant | (field.amounts & (centres > 0))
    starts = np.where(relative, centres * np.exp(offsets), centres + offsets * field.scale(centres))
    return np.asarray(starts[field.margins(starts).min(axis=1) >= -SLACK])


def _from(
    field: Field, starts: Array, homing: bool, highest: int, generator: np.random.Generator
) -> Iterator[tuple[Array, int]]:
    """The cycles that starts within one chart lead to."""
    scope, n = Stroboscope(field, starts[0]), field.n
    points, seen, returns = scope.chart(starts), list[tuple[int, Array]](), list[tuple[float, int, Array]]()

    def solved(guesses: Array, orders: Array, orbits: Array) -> Iterator[tuple[Array, int]]:
        """What Newton's method finds from these guesses, and from wherever those orbits nearly close."""
        returns.extend(near := [each for start in orbits for each in _near_returns(scope, start) if each[1] <= highest])
        guesses, orders = (
            np.vstack((guesses, *(point for *_, point in near))),
            np.append(orders, [k for _, k, _ in near]),
        )
        for z, order in periodic_points(scope, guesses, orders.astype(int)):
            if not any(k == order and is_among(field, z[:n], states) for k, states in seen):
                seen.append((order, scope.states_from(z[:n], order - 1)))
                yield z, order

    orders = np.arange(len(points) * (highest if field.discrete else 1)) // len(points) + 1
    yield from solved(np.resize(points, (len(orders), n)), orders, points[: -(-len(points) // 3)])
    centres = [states[0] for k, states in seen if k == 1 and _chart(field)(states[0]) == _chart(field)(starts[0])]
    if n > 1 and highest > 1 and starts[0].any():
        yield from solved(
            points[:0], orders[:0], scope.chart(round_about(field, np.array(centres), len(points), generator))
        )
    returns.sort(key=lambda each: -each[0])
    nearest = {k: point for _, k, point in returns if all(k != order for order, _ in seen)}
    if homing and nearest:
        yield from periodic_points(scope, np.array([*nearest.values()]), np.array([*nearest]), free=True)


def _near_returns(scope: Stroboscope, start: Array) -> Iterator[tuple[float, int, Array]]:
    """For each order, the point of an orbit that is most nearly on such a cycle, after how nearly, and the order."""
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
