"""Two-parameter curves of cycles on which some function of the cycle vanishes.

With two parameters free, the cycles form a surface. The corrector moves within that surface until the condition holds,
so folds, period doublings, Neimark-Sacker points, invasions and fixed periods need no extended systems of their own.
"""

from collections.abc import Callable, Iterable
from math import pi
from typing import Self

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.field_problem import within_domain
from bifatlas.continuation.engine.protocol import Ending, EngineProblem, Step
from bifatlas.continuation.orbit import Orbit
from bifatlas.continuation.orbits.collocation import OrbitStep, Shape
from bifatlas.continuation.orbits.cycles import Cycles, doubling_test, fold_test, torus_test
from bifatlas.continuation.tolerances import DIFFERENCE, ORBITS
from bifatlas.systems.field import Field

_MOST_ITERATIONS = 10
_DAMPED = 0.1  # the longest move across the curve, in the scales
_TOUCHING = 1e-4  # a symmetric cycle meets two faces of the bounds at once, to within this


class CycleCurve(Cycles):
    longest_step = 0.12
    nominal_angle = 0.12
    tolerance = Cycles.tolerance / 2
    continuous = frozenset({"turn 0", "turn 1"})
    _across = np.zeros(0)  # the last direction across the curve: only a warm start

    def condition(self, shape: Shape) -> float:
        raise NotImplementedError

    def correct(self, guess: Array, direction: Array) -> tuple[Array, Array] | None:
        """Solve for a cycle and the surface's two tangents; take a Newton step for the condition across; repeat."""

        def c(u: Array) -> float:
            return self.condition(self.shape(u))

        if len(self._across) != len(guess):
            self._across = self.any_direction(3)
        u, previous = guess, np.inf
        for _ in range(_MOST_ITERATIONS):
            if not (found := self.solve(u, np.array([direction, self._across]))):
                return None
            u, (along, across) = found
            self._across = across = across / self.length(across)
            value = c(u)
            slope = (c(u + DIFFERENCE * across) - value) / DIFFERENCE
            shift = -value / slope if slope else np.inf
            if abs(shift) < ORBITS:
                along = along / self.length(along)
                return u + shift * across, along - (c(u + DIFFERENCE * along) - value) / DIFFERENCE / slope * across
            if not abs(shift) < previous:
                return None
            u, previous = u + np.clip(shift, -_DAMPED, _DAMPED) * across, abs(shift) if abs(shift) < _DAMPED else np.inf
        return None

    def inspect(self, u: Array, tangent: Array) -> Step:
        logs, tests = self.multipliers(shape := self.shape(u)), self.turning_tests(tangent)
        return OrbitStep(self, u, tangent, tests, self.limits(u, shape), logs, shape=shape)

    def events(self, before: Step, after: Step) -> Iterable[str]:
        return EngineProblem.events(self, before, after)


class FoldsOfCycles(CycleCurve):
    def condition(self, shape: Shape) -> float:
        return fold_test(self.multipliers(shape))


class Invasions(FoldsOfCycles):
    """Branch points of cycles. They are regular only within an invariant face, which a population begins to invade."""

    def start(self, direction: Array | None = None) -> Step | None:
        return super().start(direction) if self.absent.any() else None


class Doublings(CycleCurve):
    def condition(self, shape: Shape) -> float:
        return doubling_test(self.multipliers(shape))


class Tori(CycleCurve):
    """Neimark-Sacker points. The curve ends at a strong resonance, where the pair meets on the real axis and parts."""

    def condition(self, shape: Shape) -> float:
        return torus_test(self.multipliers(shape))

    def inspect(self, u: Array, tangent: Array) -> Step:
        step = super().inspect(u, tangent)
        first, second = step.spectrum[np.argsort(np.abs(step.spectrum.real))[:2]]
        resonance = -(first.real**2) if first.imag % pi == 0 else np.sin(second.imag) ** 2
        step.limits = {**step.limits, Ending.JUNCTION: float(resonance)}
        return step


class FixedPeriod(CycleCurve):
    period: float

    @classmethod
    def through(cls, field: Field, orbit: Orbit, p: Array) -> Self:
        problem = super().through(field, orbit, p)
        problem.period = orbit.duration
        return problem

    def condition(self, shape: Shape) -> float:
        return float(np.log(shape.period / self.period))


class CyclesOnBounds(CycleCurve):
    """The cycles that touch one face of the bounds."""

    def __init__(self, field: Field, signs: Array, rows: Array, extras: Array) -> None:
        super().__init__(field, signs, rows, extras)
        self._face = field.face_met(self.margins(self.shape(self.guess)))

    def condition(self, shape: Shape) -> float:
        return float(self.margins(shape)[self._face])

    def limits(self, u: Array, shape: Shape) -> dict[str, float]:
        others = np.delete(self.margins(shape), self._face)
        return super().limits(u, shape) | {Ending.BOUNDS: float(others.min()) + _TOUCHING}


class CycleZeros(CycleCurve):
    """Any `test` function of the step vanishes."""

    test: Callable[[Step], float]

    def condition(self, shape: Shape) -> float:
        return self.test(OrbitStep(self, self.guess, self.guess, spectrum=self.multipliers(shape), shape=shape))

    def inspect(self, u: Array, tangent: Array) -> Step:
        return within_domain(super().inspect(u, tangent), lambda ahead: self.condition(self.shape(ahead)))
