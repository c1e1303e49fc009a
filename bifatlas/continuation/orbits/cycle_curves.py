"""Two-parameter curves of cycles on which some function of the cycle vanishes.

With two parameters free, the cycles form a surface. The corrector moves within that surface until the condition holds,
so folds, period doublings, Neimark-Sacker points, invasions and fixed periods need no extended systems of their own.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import pi
from typing import Any, Self, cast

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.engine.field_problem import TURNS, within_domain
from bifatlas.continuation.engine.protocol import Ending, EngineProblem, Step
from bifatlas.continuation.engine.stepper import beside
from bifatlas.continuation.local import codimension_two
from bifatlas.continuation.local.cycle_forms import Expansion, evaluated, fold
from bifatlas.continuation.local.multipliers import crossing, off_resonance, pair_crossing
from bifatlas.continuation.orbit import Orbit
from bifatlas.continuation.orbits.collocation import MOST_ITERATIONS, TOLERANCE, shape_of, solve
from bifatlas.continuation.orbits.cycles import Cycles, CycleStep, find_multipliers
from bifatlas.continuation.orbits.floquet import FINE, ROUGH
from bifatlas.continuation.tolerances import CENTRAL_DIFFERENCE, DIFFERENCE, ORBITS
from bifatlas.systems.field import Field

_DAMPED = 0.1  # the longest move across the curve, in the scales
# A multiplier that changes this little across a tongue makes it a hundredth as wide, or less. A mesh blurs it.
_TIP, _TIP_OF_A_MAP = 2e-3, 1e-4
_NEAR_A_TIP = 10  # within this many times that, the blur can round a tongue off into a false cusp
_SMALL = 0.1  # on a smaller cycle, all that moves a multiplier is the fourth power of its size
_FLAT = 1e-3  # a condition whose slope is below this, as on a small cycle, needs central differences
# At a cusp, the parameters' speed along the curve is below the first, and the second's share of that the third away.
_STOPPED, _SLOWER, _BESIDE = 1e-3, 0.03, 0.02
_BLURRED = 1e-4  # where the condition is flatter than this, its errors can turn the curve back
_ASIDE = 4e-4  # from a symmetric branch point. Its square is the error, and the mesh's asymmetry grows by its inverse.
_NOISE = 10 * ORBITS  # in a multiplier or a coefficient
_TOUCHING = 1e-4  # a symmetric cycle meets two faces of the bounds at once, to within this


class CycleCurve(Cycles):
    longest_step = 0.12
    nominal_angle = 0.12
    tolerance = TOLERANCE / 2
    continuous, singular = frozenset(TURNS), frozenset({"NSNS"})
    refined = dict.fromkeys(codimension_two.NAMES, ORBITS / 10)
    _across = np.zeros(0)  # the last direction across the curve: only a warm start

    def condition(self, shape: CycleStep) -> float:
        raise NotImplementedError

    def multipliers(self, shape: CycleStep) -> Array:
        find_multipliers(self, shape)
        return shape.spectrum

    def correct(self, step: CycleStep) -> Any:
        """Solve for a cycle and the surface's two tangents; take a Newton step for the condition across; repeat."""

        def c(u: Array) -> float:
            return self.condition(self.expanded(step, u))

        u, previous, tangents, step.solved = step.u, np.inf, np.zeros((2, len(step.u))), False
        if len(self._across) != len(u):
            self._across = self.any_direction(step, 3)
        for _ in range(0 if work.exhausted() else MOST_ITERATIONS):
            if not solve(self, step, np.array([step.tangent, self._across]), tangents, MOST_ITERATIONS):
                break
            along, across = (each / step.length(each) for each in tangents)
            self._across, value = across, c(u)
            flat = abs(slope := _slope(c, u, across, value)) < _FLAT
            slope = _slope(c, u, across) if flat else slope
            shift = -value / slope if slope else np.inf
            if abs(shift) < ORBITS:
                step.tangent = along - _slope(c, u, along, None if flat else value) / slope * across
                step.u, step.solved, step.steepness = u + shift * across, True, abs(slope)
            if step.solved or not abs(shift) < previous:
                break
            u += min(max(shift, -_DAMPED), _DAMPED) * across
            previous = abs(shift) if abs(shift) < _DAMPED else np.inf
        return step

    def events(self, before: Step, after: Step) -> Iterable[str]:
        return codimension_two.clear_of(_NOISE, EngineProblem.events(self, before, after), before, after)

    def confirms(self, name: str, step: Step) -> bool:
        return codimension_two.confirms(name, step.spectrum, partial(self.expansion, step))

    def expansion(self, step: Step) -> Expansion:
        shape = shape_of(step)
        return Expansion(self.field, self.signs, shape.series, shape.durations, shape.p)


def _slope(c: Callable[[Array], float], u: Array, direction: Array, value: float | None = None) -> float:
    """Of c at u: forwards from its value there; or without that, by a central difference, which is far finer."""
    if value is None:
        shift = CENTRAL_DIFFERENCE * direction
        return (c(u + shift) - c(u - shift)) / (2 * CENTRAL_DIFFERENCE)
    return (c(u + DIFFERENCE * direction) - value) / DIFFERENCE


class FoldsOfCycles(CycleCurve):
    def condition(self, shape: CycleStep) -> float:
        """On a small cycle, the jumps that come of cutting intervals for the multipliers would swamp the condition."""
        shape.accuracy = ROUGH if shape.size < _SMALL and not self.field.clocked else FINE
        return crossing(self.multipliers(shape), 0)

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        return step if self.field.planar else step.noted(codimension_two.on_folds(step.spectrum))


def is_cusp(step: Step) -> bool:
    """Whether a curve of folds, which turns back here in one parameter, stops in both and goes back on itself."""
    if not isinstance(problem := step.problem, FoldsOfCycles) or cast(CycleStep, step).steepness < _BLURRED:
        return False
    here = step.tangent[problem.where] * step.weights[problem.where]
    if np.hypot(*here) > _STOPPED or not ((left := beside(step, -_BESIDE)) and (right := beside(step, _BESIDE))):
        return False
    before, after = (each.tangent[problem.where] * step.weights[problem.where] for each in (left, right))
    goes_back = bool(before @ after < -(here @ here) / _SLOWER**2)
    if not goes_back or problem.field.clocked or shape_of(step).size > _SMALL:
        return goes_back and not at_tip(step, _NEAR_A_TIP)
    # On a small cycle errors can do that too, but they leave the quadratic coefficient its sign.
    first, second = (evaluated(fold, partial(problem.expansion, each))[0] for each in (left, right))
    return first * second < 0


def at_tip(step: Step, margin: float = 1.0) -> bool:
    """Whether a step is on the border of a resonance tongue that is too narrow to resolve, by this margin."""
    if not (isinstance(step.problem, FoldsOfCycles) and (field := step.problem.field).clocked):
        return False
    return cast(CycleStep, step).steepness < margin * (_TIP_OF_A_MAP if field.discrete else _TIP)


class Branchings(CycleCurve):
    """Branch points of cycles. They persist where a population invades a face, or where a symmetry breaks."""

    def condition(self, shape: CycleStep) -> float:
        return crossing(self.multipliers(shape), 0)

    def correct(self, step: CycleStep) -> Any:
        """Within a face the cycle is regular. A symmetric one is not, so it is found between two to either side."""
        if self.absent.any():
            return super().correct(step)
        u, tangent, step.solved = step.u, step.tangent, False
        if len(self._across) != len(u):
            self._across, (first, second) = np.zeros(len(u)), tangent[self.where] * step.weights[self.where]
            self._across[self.where] = np.array([-second, first]) / np.hypot(first, second) / step.weights[self.where]
        for _ in range(0 if work.exhausted() else MOST_ITERATIONS):
            sides = [self._beside(step.moved(u + way * _ASIDE * self._across, tangent)) for way in (-1, 1)]
            if not (sides[0] and sides[1]):
                break
            (low, along_low, c_low, slope_low), (high, along_high, c_high, slope_high) = sides[0], sides[1]
            slope = (c_high - c_low) / (width := step.length(high - low))
            self._across, shift = (high - low) / width, -(c_low + c_high) / 2 / slope if slope else np.inf
            u = (low + high) / 2 + min(max(shift, -_DAMPED), _DAMPED) * self._across
            if abs(shift) < _ASIDE / 2:
                step.tangent = along_low + along_high - (slope_low + slope_high) / slope * self._across
                step.u, step.solved = u, True
                break
        return step

    def _beside(self, step: CycleStep) -> tuple[Array, Array, float, float] | None:
        """The cycle near a guess, and the surface's tangent along the curve; the condition, and its slope that way."""

        def c(u: Array) -> float:
            return self.condition(self.expanded(step, u))

        tangents = np.zeros((2, len(step.u)))
        if not solve(self, step, np.array([step.tangent, self._across]), tangents, MOST_ITERATIONS):
            return None
        along, value = tangents[0] / step.length(tangents[0]), c(step.u)
        return step.u, along, value, _slope(c, step.u, along, value)


class Doublings(CycleCurve):
    def condition(self, shape: CycleStep) -> float:
        return crossing(self.multipliers(shape), pi)

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        return step.noted(codimension_two.on_doublings(step.spectrum, partial(self.expansion, step)))


class Tori(CycleCurve):
    """Neimark-Sacker points. The curve ends at a strong resonance, where the pair meets on the real axis and parts."""

    def condition(self, shape: CycleStep) -> float:
        return pair_crossing(self.multipliers(shape))

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        tests = codimension_two.on_tori(step.spectrum, partial(self.expansion, step))
        return step.noted(tests, {Ending.JUNCTION: off_resonance(step.spectrum)})


class FixedPeriod(CycleCurve):
    period: float

    @classmethod
    def through(cls, field: Field, orbit: Orbit, p: Array) -> Self:
        problem = super().through(field, orbit, p)
        problem.period = orbit.duration
        return problem

    def condition(self, shape: CycleStep) -> float:
        return float(np.log(shape.period / self.period))


class CyclesOnBounds(CycleCurve):
    """The cycles that touch one face of the bounds."""

    def __init__(self, field: Field, signs: Array, rows: Array, extras: Array) -> None:
        super().__init__(field, signs, rows, extras)
        self._face = field.face_met(self.margins(self.guess))
        self.watch(self._other_faces)

    def condition(self, shape: CycleStep) -> float:
        return float(self.margins(shape)[self._face])

    def _other_faces(self, step: CycleStep) -> Step:
        return step.noted(limits={Ending.BOUNDS: np.delete(self.margins(step), self._face).min() + _TOUCHING})


class CycleZeros(CycleCurve):
    """Any `test` function of the step vanishes."""

    test: Callable[[Step], float]

    def condition(self, shape: CycleStep) -> float:
        self.multipliers(shape)
        return self.test(shape)

    def observe(self, step: Any) -> Any:
        return within_domain(super().observe(step), lambda ahead: self.condition(self.expanded(ahead, ahead.u)))
