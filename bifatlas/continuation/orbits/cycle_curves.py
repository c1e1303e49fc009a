"""Two-parameter curves of cycles on which some function of the cycle vanishes.

With two parameters free, the cycles form a surface. The corrector moves within that surface until the condition holds,
so folds, period doublings, Neimark-Sacker points, invasions and fixed periods need no extended systems of their own.
"""

from collections.abc import Callable, Iterable
from math import pi
from typing import Any, Self, cast

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.engine.field_problem import TURNS, within_domain
from bifatlas.continuation.engine.protocol import Ending, EngineProblem, Step
from bifatlas.continuation.local.multipliers import crossing, off_resonance, torus_test
from bifatlas.continuation.orbit import Orbit
from bifatlas.continuation.orbits.collocation import MOST_ITERATIONS, TOLERANCE, solve
from bifatlas.continuation.orbits.cycles import Cycles, CycleStep, find_multipliers
from bifatlas.continuation.tolerances import DIFFERENCE, ORBITS
from bifatlas.systems.field import Field

_DAMPED = 0.1  # the longest move across the curve, in the scales
# A multiplier that changes this little across a tongue makes it a hundredth as wide, or less. A mesh blurs it.
_TIP, _TIP_OF_A_MAP = 2e-3, 1e-4
_TOUCHING = 1e-4  # a symmetric cycle meets two faces of the bounds at once, to within this


class CycleCurve(Cycles):
    longest_step = 0.12
    nominal_angle = 0.12
    tolerance = TOLERANCE / 2
    continuous = frozenset(TURNS)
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
            slope = (c(u + DIFFERENCE * across) - value) / DIFFERENCE
            shift = -value / slope if slope else np.inf
            if abs(shift) < ORBITS:
                step.tangent = along - (c(u + DIFFERENCE * along) - value) / DIFFERENCE / slope * across
                step.u, step.solved, step.steepness = u + shift * across, True, abs(slope)
            if step.solved or not abs(shift) < previous:
                break
            u += min(max(shift, -_DAMPED), _DAMPED) * across
            previous = abs(shift) if abs(shift) < _DAMPED else np.inf
        return step

    def events(self, before: Step, after: Step) -> Iterable[str]:
        return EngineProblem.events(self, before, after)


class FoldsOfCycles(CycleCurve):
    def condition(self, shape: CycleStep) -> float:
        return crossing(self.multipliers(shape), 0)


def at_tip(step: Step) -> bool:
    """Whether a step is on the border of a resonance tongue that has become too narrow to resolve."""
    if not (isinstance(step.problem, FoldsOfCycles) and (field := step.problem.field).clocked):
        return False
    return cast(CycleStep, step).steepness < (_TIP_OF_A_MAP if field.discrete else _TIP)


class Invasions(FoldsOfCycles):
    """Branch points of cycles. They are regular only within an invariant face, which a population begins to invade."""

    def start(self, direction: Array | None = None) -> Step | None:
        return super().start(direction) if self.absent.any() else None


class Doublings(CycleCurve):
    def condition(self, shape: CycleStep) -> float:
        return crossing(self.multipliers(shape), pi)


class Tori(CycleCurve):
    """Neimark-Sacker points. The curve ends at a strong resonance, where the pair meets on the real axis and parts."""

    def condition(self, shape: CycleStep) -> float:
        return torus_test(self.multipliers(shape))

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        return step.noted(limits={Ending.JUNCTION: off_resonance(step.spectrum)})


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
