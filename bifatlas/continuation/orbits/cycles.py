"""Branches of cycles, with their folds, period doublings, Neimark-Sacker points and branch points.

The test functions take the logarithms of the non-trivial Floquet multipliers. Each has the sign of a classical
determinant, such as det(M - I) for the monodromy matrix M, but the size of its smallest factor.
"""

from collections.abc import Iterable
from itertools import combinations
from math import asinh, copysign, hypot, pi
from typing import Self

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.engine.stepper import beside
from bifatlas.continuation.local.spectrum import signed_least
from bifatlas.continuation.orbit import Orbit, from_orbit
from bifatlas.continuation.orbits import condensation
from bifatlas.continuation.orbits.collocation import Collocation, OrbitStep, Shape, sampled, shape_of
from bifatlas.continuation.orbits.floquet import FAIR, FINE, ROUGH, log_multipliers
from bifatlas.continuation.tolerances import DIFFERENCE, NEWTON, ORBITS
from bifatlas.errors import SolverError
from bifatlas.systems.field import Field

ABSENT = 1e-12  # of its least scale: a population that stays below this on a cycle is round-off
_STIFF = 300.0  # e-foldings in one interval. Beyond this, a mode survives a whole turn of Gauss collocation.
_COLLAPSED = 0.05  # of the last size. `step_limit` keeps a true cycle above a quarter.
_SMALL = 0.03  # the size below which all of a cycle's multipliers are near those of its Hopf point
_NEARLY_DOUBLE = 0.2  # the first harmonic over the second, of a cycle that nearly goes twice round
_SAME_SIDE = 0.15  # the least share of the first harmonic that one step keeps
# The logarithm of a multiplier that is on the unit circle, as for a band of closed orbits; that is there at a located
# point; that is close to it; that is clear of it; and that is far.
_NOISE, _LOCATED, _CLOSE, _CLEAR, _FAR = NEWTON, 10 * ORBITS, 1e-3, 0.05, 2.0
_STILL, _STEEP = 1e-5, 1e-3  # between these, the sign of the parameter's slope may be noise, as in a canard explosion
_STEEP_IN_THE_PLANE = 0.1  # where only a band of closed orbits makes a branch point
_EITHER_SIDE = 5e-3  # the arclength at which a multiplier is seen to have crossed 1, or only touched it


def fold_test(logs: Array) -> float:
    """A multiplier is 1."""
    values = logs.tolist()
    return _signed(min(map(abs, values)), [v.real for v in values if v.imag == 0])


def doubling_test(logs: Array) -> float:
    """A multiplier is -1."""
    values = logs.tolist()
    distance = min([hypot(v.real, abs(v.imag) - pi) for v in values])
    return _signed(distance, [v.real for v in values if abs(v.imag) == pi])


def torus_test(logs: Array) -> float:
    """The product of two multipliers is 1: at a Neimark-Sacker point, or a neutral saddle."""
    values = logs.tolist()
    pairs = [2 * v.real for v in values if 0 < v.imag < pi]
    for angle in (0, pi):
        pairs += [a + b for a, b in combinations([v.real for v in values if abs(v.imag) == angle], 2)]
    return asinh(signed_least(pairs))


def _signed(distance: float, real: list[float]) -> float:
    """A distance, with the sign that changes whenever one of these logarithms does."""
    return asinh(copysign(distance, len([r for r in real if r > 0]) % 2 - 0.5))


def nearest_to_one(step: Step) -> float:
    """How near to 1 a cycle's multipliers come."""
    return float(min(map(abs, step.spectrum.tolist())))


class Cycles(Collocation):
    """The cycles of a field: a branch if one parameter is free, and a single cycle if none is."""

    crossings = {"LPC": 1, "BPC": 1, "PD": 1, "NS": 2}
    singular = frozenset({"BPC", "BPC turn"})
    continuous = frozenset({"LPC", "BPC", "BPC turn", "PD", "NS"})
    # At a fold, the parameter feels only the square of an error.
    refined = {"LPC": 10 * ORBITS} | dict.fromkeys(("BPC", "PD", "NS"), ORBITS / 100)
    accuracy = FINE
    locates_events = True

    def __init__(self, field: Field, signs: Array, rows: Array, extras: Array) -> None:
        if field.n > 2:
            chart, marks = field.chart(signs), rows[: -1 : len(rows) // 6 + 1]
            rates = [chart.linearise(field.inputs(np.append(row[: field.n], extras)))[1].trace() for row in marks]
            self.stiff = bool(np.median(np.abs(rates) * np.exp(marks[:, field.n])) > _STIFF)
        super().__init__(field, signs, rows, extras)
        self.hold(field.invariant & (signs == 0) & (np.abs(rows[:, : field.n]).max(axis=0) < ABSENT * field.least))

    @classmethod
    def through(cls, field: Field, orbit: Orbit, p: Array) -> Self:
        """The problem on a known cycle's own mesh."""
        signs, series, durations = from_orbit(field, orbit)
        return cls(field, signs, sampled(series, durations), p)

    def _fit(self, u: Array, shape: Shape) -> None:
        super()._fit(u, shape)
        self._fundamental, self._size = shape.harmonics[0], shape.size

    @property
    def is_curve(self) -> bool:
        return bool(self.field.free)

    def hold(self, absent: Array) -> None:
        """Keep these variables at zero. Unlike periodicity, that is regular where a population begins to invade."""
        identity, self.absent = np.eye(self.n + 1), absent
        ends = identity * np.append(~absent, True)
        self._periodic = np.hstack((identity, -ends, np.zeros((self.n + 1, len(self.field.free) + 1))))

    def boundary(self, u: Array) -> Array:
        return self._periodic

    def closed(self, rows: Array) -> Array:
        rows[-1, self.n] = rows[0, self.n]  # after the last interval comes the first
        return rows

    def aim(self, shape: Shape) -> float:
        """A mesh breaks the symmetry of a doubling, so a cycle that nearly goes twice round needs a finer one."""
        first, second = (hypot(*row) for row in shape.harmonics.tolist())
        return self.tolerance / 10 if first < _NEARLY_DOUBLE * second else self.tolerance

    def orbit(self, shape: Shape, periodic: bool = False) -> Orbit:
        if periodic and np.count_nonzero(self.absent):  # round-off must not lift a cycle off its invariant face
            shape.series[:, :, self.absent] = 0
        return super().orbit(shape, periodic)

    def multipliers(self, shape: Shape) -> Array:
        """Their logarithms, without the trivial one."""
        self._inputs[self.n : self.n + len(shape.p)] = shape.p
        return log_multipliers(self.code, self._inputs, shape.series, shape.durations, self.ruler, self.accuracy)

    def inspect(self, u: Array, tangent: Array) -> Step:
        logs = self.multipliers(shape := self.shape(u))
        tests = {"LPC": fold_test(logs)} | ({"PD": doubling_test(logs), "NS": torus_test(logs)} if self.n > 2 else {})
        tests = {name: value if abs(value) > _NOISE else 0.0 for name, value in tests.items()}
        tests["BPC"] = tests["LPC"]
        if self.n > 2 and self.is_curve:
            tests["BPC turn"] = slope if abs(slope := self._slope(tangent)) > _STILL else 0.0
        unstable = sum([value.real > _NOISE for value in logs.tolist()])
        return OrbitStep(self, u, tangent, tests, self.limits(u, shape), logs, unstable, shape=shape)

    def _slope(self, tangent: Array) -> float:
        return float(tangent[self.where.start] * self.weights[self.where.start])

    def adapt(self, step: Step) -> Step:
        """Far from the unit circle, rough multipliers will do."""
        step = super().adapt(step)
        assert isinstance(step.problem, Cycles)
        if len(self.field.free) == 1:
            margin = min(map(abs, step.spectrum.real.tolist()))
            step.problem.accurate = margin < _CLOSE
            step.problem.accuracy = ROUGH if margin > _CLEAR else FAIR if margin > _CLOSE else FINE
        return step

    def finer(self, step: Step, event: str = "") -> Step:
        step = super().finer(step)
        assert isinstance(step.problem, Cycles)
        step.problem.accuracy = FAIR if event == "LPC" and shape_of(step).size > _SMALL else FINE
        return step

    def accepts(self, step: Step) -> bool:
        """A step must not cross a period halving: the branch is mirrored there, so events on both sides would cancel.

        That is where the first Fourier coefficient passes through zero. Nor may it collapse on to the equilibrium
        within, which solves the same equations at every value of the parameter.
        """
        before, shape = self._fundamental, shape_of(step)
        same_side = self.n < 3 or before.dot(shape.harmonics[0]) > _SAME_SIDE * before.dot(before)
        return super().accepts(step) and bool(same_side) and shape.size > _COLLAPSED * self._size

    def events(self, before: Step, after: Step) -> Iterable[str]:
        """A multiplier through 1 is a fold if the branch turns back, and a branch point if it does not.

        The branch also turns back, with the multiplier only touching 1, where it is the side branch of a pitchfork.
        """
        if not self.locates_events:
            return []
        names = set(super().events(before, after))
        slopes = [self._slope(step.tangent) for step in (before, after)]
        steep = _STEEP if self.n > 2 else _STEEP_IN_THE_PLANE
        names -= {"LPC" if min(slopes) > steep or max(slopes) < -steep else "BPC"}
        distance = max(abs(before.tests["LPC"]), abs(after.tests["LPC"]))
        if "LPC" in names or (distance > _FAR and max(map(abs, slopes)) < _STEEP):
            names -= {"BPC turn"}
        if names == {"NS"} and before.unstable == after.unstable:
            return []  # only a neutral saddle
        return sorted(names)

    def crossed(self, before: Step, after: Step) -> int:
        return super().crossed(before, after) if self.locates_events else 0

    def confirms(self, name: str, step: Step) -> bool:
        if name == "NS":
            return bool(np.any((np.abs(step.spectrum.real) < _LOCATED) & (step.spectrum.imag % pi != 0)))
        if name != "BPC turn":
            return True
        touches = abs(step.tests["LPC"]) < _CLOSE
        left, right = (beside(step, -_EITHER_SIDE), beside(step, _EITHER_SIDE)) if touches else (None, None)
        if left and right and left.tests["LPC"] * right.tests["LPC"] < 0:
            raise SolverError("This is a fold, and the step has leapt a second multiplier through 1.")
        return touches

    def null_vectors(self) -> Array:
        """At a branch point, two orthonormal directions that span the tangents of both branches.

        One Newton step on a singular system moves almost wholly along its null vector, whatever the residual. Here
        that is a small jump in the boundary condition, and the dense row keeps the step normal to another direction.
        """
        jump, found = self._periodic.copy(), [self.any_direction(2)]
        jump[: self.n, -1] = DIFFERENCE * np.cos(np.arange(1.0, self.n + 1) ** 2) / self.weights[: self.n]
        for _ in range(2):
            u, row = self.guess.copy(), found[-1][None]
            condensation.newton(self.code, self._inputs, self.n, 1, u, self.weights, jump, row, 0 * row, True, 1)
            found.append((u - self.guess) / self.length(u - self.guess))
        return np.array(found[1:])
