"""Where the orbits of a map or a forced model end up, as their points on the stroboscopic section show it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bifatlas.arrays import TINY, Array
from bifatlas.continuation import work
from bifatlas.continuation.bifurcations.conversion import cycle_of
from bifatlas.continuation.bifurcations.solutions import Cycle, Equilibrium
from bifatlas.continuation.flow.stretches import in_scale, same_range
from bifatlas.continuation.flow.stroboscope import Stroboscope, by_chart
from bifatlas.continuation.orbits.separation import CHAOTIC
from bifatlas.continuation.orbits.shooting import (
    HIGHEST_ORDER,
    cycle_through,
    is_among,
    is_fixed_point,
    periodic_points,
)
from bifatlas.diagrams.portraits.limit_sets import LimitSets, closes_in, distances_to
from bifatlas.diagrams.results import Attractor, Limit
from bifatlas.systems.field import Field

_STRETCHES, _FOR_A_MAP = (24, 48, 96, 192, 192, 384, 768), 8  # periods between looks; a map's are this much longer
_SETTLING = 2  # the stretches before an orbit's stretching and its range are looked at
_MOST_LEAPS = 8  # along a slow spiral, each of which adds a stretch
_LONGEST = 64  # periods of a cycle that is solved for
# Distances from a cycle, in the scales: of an orbit that lies on it, of one that it has captured, and of one beside it.
_ON, _CAPTURED, _BESIDE = 1e-10, 1e-4, 0.02
_NEAR_RETURN, _CLOSER = 0.1, 3.0  # a return is worth a try if it is this near, and so many times nearer than any sooner
_CLOSE_RETURN = 1e-3  # or for a long one, this share of the orbit's extent: on a circle, all orbits nearly return
_ON_ATTRACTOR = 0.02  # the mean distance from its points, as a share of its extent
_WEAK = 0.1  # the logarithm of a multiplier that holds an orbit only after many turns
_EXTINCT, _TRACE = 1e-9, 1e-3  # of a population's least scale
_SAME_RANGE, _LAST_RANGE = 0.3, 0.05  # by how much two stretches may differ: in chaos, and on a circle at the last look
# From one half of a stretch to the other, as shares of its radius: how far the centre moves in a spiral and on a
# circle, and how much the radius changes on a circle.
_SPIRAL, _CENTRED, _STEADY = 0.1, 0.02, 1e-3
_SLOW, _LEAP = 0.3, 2.5  # a spiral whose radius changes by less than this share is leapt along, by up to this factor
# Of many orbits at once: the periods between the first looks, the looks, and all the iterates or periods that they get.
_BASIN_STRIDE, _BASIN_ROUNDS, _BASIN_ITERATES, _BASIN_PERIODS = 5, 20, 4e7, 4e5
_AT = 0.01  # how near an attractor such an orbit must be, in the scales
_ASKED = 12  # of the slow ones, that are followed
_SAMPLES, _ITERATES = 100, 1000  # periods of a forced attractor's orbit, and iterates of a map's


class _Spiral(NamedTuple):
    """An orbit as it circles a point: its mean squared radius, and how much that and its centre move."""

    centre: Array
    square: float
    drift: float
    shift: float


class SectionSets(LimitSets):
    def __init__(self, field: Field, equilibria: list[Equilibrium], cycles: list[Cycle], attractors: list[Attractor]):
        super().__init__(field, equilibria, cycles, attractors)
        self._clouds: dict[Attractor, Array] = {}
        self._stretches = [count * (_FOR_A_MAP if field.discrete else 1) for count in _STRETCHES]

    def section(self, limit: Limit) -> Array:
        """A limit set's points on the section, a row each."""
        if isinstance(limit, Attractor):
            if limit not in self._clouds:
                x = self.field.restrict(limit.orbit(0))
                self._clouds[limit] = Stroboscope(self.field, x).states_from(x, self._stretches[-1])
            return self._clouds[limit]
        return (
            limit._section[:, self.field.kept] if isinstance(limit, Cycle) else self.field.restrict(limit.state)[None]
        )

    def attracting(self) -> list[Limit]:
        stable = [each for each in self.equilibria if each.stability == "stable"]
        return [*stable, *(each for each in self.cycles if each.stable), *self.attractors]

    def add_periodic(self, x: Array, order: int) -> None:
        """Add the fixed point or cycle through a point that Newton's method has found, if it is new."""
        field, known = self.field, list[Limit]((*self.equilibria, *self.cycles))
        if any(is_among(field, x, points) for points in map(self.section, known) if len(points) == order):
            return
        if is_fixed_point(field, x, order):
            self._new_equilibrium(x)
        elif step := cycle_through(field, x, order):
            cycle = cycle_of(step.problem.refine(step) or step)
            if cycle.stable or order <= HIGHEST_ORDER:
                self.add_cycle(cycle)

    def limit_of(self, x: Array, extrapolate: bool = False) -> Limit | str:
        """With `extrapolate`, the orbit leaps along a slow spiral. That finds attractors, but perhaps not that of x.

        It also brings in a trace of each absent population, since what one can invade is no attractor.
        """
        absent = self.field.invariant & (x == 0) & (self.field.upper > 0) & extrapolate
        return self._follow(np.where(absent, _TRACE * self.field.least, x), extrapolate)

    def _follow(self, x: Array, extrapolate: bool) -> Limit | str:
        field, scope, plan = self.field, Stroboscope(self.field, x), list(self._stretches)
        point, earlier, last = scope.chart(x), (x[None], 0.0), None
        for k, periods in enumerate(plan):
            run = scope.iterate(point, periods, stretching=k >= _SETTLING)
            work.spend_step()
            if run.escaped:
                return "outside"
            point, states, growth = run.points[-1], scope.state(run.points), float(run.growths.sum())
            if limit := self._reached(states) or self._found_by(scope, run.points):
                return limit
            if extrapolate and (limit := self._locking(states)):
                return limit
            if k > _SETTLING and (dying := _dying(field, states, run.points)).any():
                fate = self._follow(np.where(dying, 0, states[-1]), extrapolate)
                if isinstance(fate, str | Attractor) or _attracts(fate):  # or else this is only a deep trough
                    return fate
            if work.exhausted():
                break
            if k >= _SETTLING:
                spiral, final = _spiral_of(field, states), k == len(plan) - 1
                ranges = field.embedded(earlier[0]), field.embedded(states)
                if min(growth, earlier[1]) > CHAOTIC and k > _SETTLING + 1 and same_range(*ranges, _SAME_RANGE):
                    return self._attractor(scope, run.points, growth)
                steady = abs(spiral.drift) < _STEADY and spiral.shift < _CENTRED and abs(growth) < CHAOTIC / 2
                if (steady or (final and same_range(*ranges, _LAST_RANGE))) and not self._lingers(states):
                    return self._attractor(scope, run.points, growth if abs(growth) > CHAOTIC else 0.0)
                if limit := self._wandered_over(states):
                    return limit
                slow = abs(spiral.drift) < _SLOW and spiral.shift < _SPIRAL and growth < CHAOTIC / 2
                if extrapolate and slow and len(plan) < len(_STRETCHES) + _MOST_LEAPS:
                    further = spiral.centre + _leap(last, spiral, periods) * field.apart(states[-1], spiral.centre)
                    if field.margins(further).min() >= 0 and np.array_equal(field.signs(further), scope.signs):
                        point, last = scope.chart(further), spiral._replace(drift=spiral.drift / periods)
                        plan.insert(k + 1, self._stretches[_SETTLING + 1])
            earlier = states, growth
        growing = field.remoteness(states) > 1 and field.remoteness(states[-1]) > field.remoteness(
            states[: len(states) // 2]
        )
        return "outside" if growing else "unknown"

    def cycle_from(self, x: Array) -> Cycle | None:
        """The stable cycle on which the orbit from x soon settles, if it does. This is a quick look."""
        scope = Stroboscope(self.field, x)
        run = scope.iterate(scope.chart(x), self._stretches[_SETTLING + 1])
        limit = None if run.escaped else self._found_by(scope, run.points)
        return limit if isinstance(limit, Cycle) and limit.stable else None

    def fates(self, states: Array) -> tuple[list[Limit | str], Array]:
        """The known limits and two words; and for each of many states, the index of its fate among those.

        All orbits go on together, until each has been at one attractor twice running. The slow ones that are left have
        gathered by then, and share a fate if a few of them agree on it.
        """
        field, limits = self.field, self.attracting()
        fates: list[Limit | str] = [*limits, "outside", "unknown"]
        clouds = [self.section(each) for each in limits]
        order = np.lexsort(np.hstack((field.signs(states), states == 0)).T)
        found, waiting, points, last = np.full(len(states), len(fates) - 1), order, states[order], -1 + 0 * order
        allowed = _BASIN_ITERATES if field.discrete else _BASIN_PERIODS
        for periods in (_BASIN_STRIDE * 2 ** (k // 2) for k in range(_BASIN_ROUNDS)):
            if not len(waiting) or (allowed := allowed - periods * len(waiting)) < 0:
                break
            points = np.vstack(
                [scope.state(scope.images(scope.chart(part), periods)) for scope, part in by_chart(field, points)]
            )
            now = np.where(inside := np.isfinite(points).all(axis=1), -1, len(limits))
            for k, cloud in enumerate(clouds):
                near = KDTree(in_scale(field, cloud, states)).query(
                    in_scale(field, points[inside], states), distance_upper_bound=_AT
                )[0]
                now[np.flatnonzero(inside)[near < _AT]] = k
            done = ~inside | ((now == last) & (now >= 0))
            found[waiting[done]] = now[done]
            waiting, points, last = waiting[~done], points[~done], now[~done]
        agreed = {self.limit_of(x) for x in points[:: len(points) // _ASKED + 1]}
        if len(agreed) == 1 and (fate := agreed.pop()) in fates:
            found[waiting] = fates.index(fate)
        return fates, found

    def _reached(self, states: Array) -> Limit | None:
        """The known fixed point or cycle that an orbit lies on, or is plainly closing in on."""
        for limit in list[Equilibrium | Cycle]((*self.equilibria, *self.cycles)):
            growth = limit.growth / limit.order if isinstance(limit, Cycle) else limit._growths[0]
            if (distance := self._distances(limit, states[-1:])[0]) > _BESIDE:
                continue
            if not _attracts(limit):  # an orbit that is on an invariant face may end on what repels from that face
                if all(is_among(self.field, x, self.section(limit)) for x in states[[len(states) // 2, -1]]):
                    return limit
            elif (
                distance < _CAPTURED
                or self._repeats(limit, states)
                or closes_in(self._distances(limit, states), growth * len(states))
            ):
                return limit
        return None

    def _locking(self, states: Array) -> Cycle | None:
        """In a narrow tongue an orbit creeps along the circle, at the pace of a weakly stable cycle's multiplier."""
        points = in_scale(self.field, states)
        for cycle in (each for each in self.cycles if -_WEAK < each.growth < 0 and each.order < len(states) // 2):
            pace = np.abs(points[-1] - points[-1 - cycle.order]).max() / (np.ptp(points, axis=0).max() + TINY)
            if (
                pace < -cycle.growth
                and not cycle.multipliers[0].imag
                and self._distances(cycle, states[-1:])[0] < 1 / cycle.order
            ):
                return cycle
        return None

    def _lingers(self, states: Array) -> bool:
        """Whether an orbit keeps beside a cycle that does not turn it. It is slow, near a fold or a doubling."""
        for limit in list[Equilibrium | Cycle]((*self.equilibria, *self.cycles)):
            if self._distances(limit, states).max() < _BESIDE:
                return not (limit.multipliers if isinstance(limit, Cycle) else limit.eigenvalues)[0].imag
        return False

    def _repeats(self, limit: Limit, states: Array) -> bool:
        """Whether an orbit beside a cycle has its period. Integration errors may keep a sensitive one that far off."""
        order = len(self.section(limit))
        turns = states[[-1, -1 - order]] if order < len(states) else states[:0]
        gap = np.abs(self.field.apart(turns[:1], turns[1:]) / self.field.around(states)).max(initial=0)
        return self.field.forced and len(turns) > 0 and bool(gap < _CAPTURED / 10)

    def _distances(self, limit: Limit, states: Array) -> Array:
        points = self.section(limit)
        gaps = np.abs(self.field.apart(states[:, None], points) / self.field.around(points))
        return np.asarray(gaps.max(axis=2).min(axis=1))

    def _found_by(self, scope: Stroboscope, points: Array) -> Limit | None:
        """Solve for the cycles that an orbit's close returns suggest, and see whether it reaches one of them."""
        known, orders = (
            len(self.equilibria) + len(self.cycles),
            np.array([*_close_returns(self.field, scope.state(points))], int),
        )
        for x, order in periodic_points(scope, np.tile(points[-1], (len(orders), 1)), orders) if len(orders) else ():
            self.add_periodic(x[: self.field.n], order)
        return self._reached(scope.state(points)) if len(self.equilibria) + len(self.cycles) > known else None

    def _wandered_over(self, states: Array) -> Attractor | None:
        late = states[len(states) // 2 :: len(states) // 32]
        near = (
            each
            for each in self.attractors
            if distances_to(self.field, self.section(each), late).mean() < _ON_ATTRACTOR
        )
        return next(near, None)

    def _attractor(self, scope: Stroboscope, points: Array, growth: float) -> Attractor:
        """The attractor on which these points lie, which have stretched a tangent by so many e-foldings."""
        if known := self._wandered_over(scope.state(points)):
            return known
        start = self.field.wrapped(points[-1])
        orbit = scope.orbit_from(start, _ITERATES if self.field.discrete else _SAMPLES)
        self.attractors.append(Attractor(orbit, growth / len(points) / self.field.breaks[-1]))
        return self.attractors[-1]


def _attracts(limit: Equilibrium | Cycle) -> bool:
    """At a bifurcation, it may."""
    return limit.stable if isinstance(limit, Cycle) else limit.stability in ("stable", "non-hyperbolic")


def _dying(field: Field, states: Array, points: Array) -> Array:
    """The populations that have stayed below a trace, and are still falling. The orbit's limit lies in their face."""
    early, late = (np.abs(half).max(axis=0) for half in np.array_split(states, 2))
    falling = (late < early) | (late == 0)
    return np.asarray(field.invariant & (early < _EXTINCT * field.least) & falling & (points[-1] != 0))


def _close_returns(field: Field, states: Array) -> Iterator[int]:
    """The numbers of periods after which an orbit comes ever closer to its last point."""
    points = in_scale(field, states[-min(_LONGEST, len(states) // 2) - 1 :])
    best, extent = _NEAR_RETURN * _CLOSER, np.ptp(points, axis=0).max()
    for order, distance in enumerate(np.abs(points[-2::-1] - points[-1]).max(axis=1).tolist(), 1):
        if distance < best / _CLOSER and (order <= HIGHEST_ORDER or distance < _CLOSE_RETURN * extent):
            best = distance if distance > _ON else 0
            yield order


def _spiral_of(field: Field, states: Array) -> _Spiral:
    """The circle may be in k pieces, round the points of a cycle. Then every k-th point is taken, back from the last.

    Means under a smooth bump converge faster than any power of its length, if the motion is quasi-periodic.
    """
    points, k = in_scale(field, states), 1
    for pieces in range(2, HIGHEST_ORDER + 1):
        k = pieces if points[::-pieces].var(axis=0).sum() < _SPIRAL * points[::-k].var(axis=0).sum() else k
    own, count = points[::-k][::-1], len(points[::-k]) // 2
    times = (np.arange(count) + 0.5) / count
    bump = np.exp(-1 / (times * (1 - times)))
    bump, halves = bump / bump.sum(), np.array([own[:count], own[-count:]])
    centres = bump @ halves
    squares = ((halves - centres[:, None]) ** 2).sum(axis=2) @ bump + TINY
    shift = np.linalg.norm(centres[1] - centres[0]) / np.sqrt(squares[1])
    centre = states[-1] + bump @ field.apart(states[::-k][:count], states[-1])
    return _Spiral(centre, float(squares.mean()), float(np.log(squares[1] / squares[0]) / 2), float(shift))


def _leap(last: _Spiral | None, now: _Spiral, periods: int) -> float:
    """The factor on the radius r at which the drift would stop. By the normal form, that is linear in r²."""
    rate = now.drift / periods
    slope = (rate - last.drift) / (now.square - last.square + TINY) if last else 0.0
    ratio = 1 - rate / slope / now.square if slope < 0 else _LEAP ** np.sign(rate)
    return float(np.sqrt(np.clip(ratio, _LEAP**-2, _LEAP**2)))
