"""The curve between two steps, and root finding along it.

Hermite's cubic through the two steps predicts each point, and the corrector puts it on the curve. Brent's method then
finds the zero of a test function of those points.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import isfinite
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.engine.stepper import beside, corrected, pinned
from bifatlas.continuation.tolerances import NEWTON
from bifatlas.errors import SolverError

UNSURE = "(unsure) "  # marks an event that moves far when the mesh is refined
Test = Callable[[Step], float]
T = TypeVar("T", float, Array)

_ON_THE_LIMIT = 1e-12  # the round-off of a limit at a solution that lies on it
_OFF_THE_LIMIT = (0.0, 1e-6, 1e-2)  # the shares of the way at which an arc that starts on a limit may have left it
_NEAR = 0.02  # how far a corrected point may be from the cubic, as a share of the arc; and the longest secant step
_ITERATIONS, _ROUGH_ITERATIONS, _SECANT_ITERATIONS = 60, 16, 6
# An event that is located on a finer mesh is first found roughly. These are shares of its test function's change.
_ROUGH, _POLE = 0.02, 0.5
_MOVES = 1e-3  # a zero that the finer mesh shifts by more than this arclength is unsure
_STEEPEST = 300.0  # a test function's slope counts as at most this in that judgement
_BRACKETS = (5e-3, 5e-2)  # arclengths to either side of the rough zero


class Stop(NamedTuple):
    """A step, and how far along an arc it lies."""

    at: float
    step: Step


class Arc:
    """The curve between two steps of one problem, from 0 to 1."""

    def __init__(self, before: Step, after: Step) -> None:
        self.before, self.after, self.problem = before, after, before.problem
        self._known = {0.0: before, 1.0: after}

    @cached_property
    def length(self) -> float:
        return self.problem.length(self.after.u - self.before.u)

    def predict(self, at: float) -> tuple[Array, Array]:
        """Hermite's cubic through the two steps, and its unit tangent."""
        a, b = self.before, self.after
        chord, start, end = b.u - a.u, self.length * a.tangent, self.length * b.tangent
        tangent = chord + (1 - at) * (1 - 3 * at) * (start - chord) - at * (2 - 3 * at) * (end - chord)
        return _hermite(at, a.u, b.u, start, end), tangent / self.problem.length(tangent)

    def at(self, at: float) -> Step:
        if at not in self._known:
            if (step := corrected(self.problem, *self.predict(at))) is None:
                raise SolverError("The curve was lost between two of its points.")
            self._known[at] = step
        return self._known[at]

    def zero(self, test: Test, singular: bool = False, noise: float | None = None) -> Stop:
        """Where a function of the step changes sign; or is within the `noise` of zero."""
        if not singular:
            return self._root(test, self.at, noise=noise)
        # The corrector fails where two curves cross, so the cubic from just either side stands in for the curve.
        # Its error is the fourth power of the gap.
        rough, step = self._root(test, self._interpolated)
        gap = 2 * self.problem.precision**0.25 / self.length
        for arc in (Arc(self.at(rough - w), self.at(rough + w)) for w in (gap, 4 * gap) if w < 0.5):
            if test(arc.before) * test(arc.after) < 0:
                return Stop(rough, arc._root(test, arc._interpolated).step)
        return Stop(rough, step)

    def event(self, name: str) -> Stop:
        """Where a test function changes sign: on a finer mesh, if the problem has one and that works."""

        def test(step: Step) -> float:
            return step.tests[name]

        singular = name in self.problem.singular
        if name in self.problem.refined:
            change = min(abs(test(self.after) - test(self.before)), 1)
            at, rough = self.zero(test, singular, _ROUGH * change)
            if abs(test(rough)) > _POLE * change:  # in a test function that has no poles, this is noise
                return Stop(at, replace(rough, event=UNSURE) if name in self.problem.continuous else rough)
            if finer := rough.problem.refine(rough, name):
                other = min((each for each in self._known if each != at), key=lambda each: abs(each - at))
                slope = (test(self._known[other]) - test(rough)) / (other - at) / self.length
                if abs(test(finer) - test(rough)) > _MOVES * min(max(abs(slope), 1), _STEEPEST):
                    return Stop(at, replace(rough, event=UNSURE))
                noise = self.problem.refined[name] * change
                if step := (not singular and _secant(finer, test, slope, noise)) or _bracketed(finer, test, singular):
                    return Stop(at, step)
        return self.zero(test, singular)

    def exit(self, name: str, end: float) -> Stop:
        """Where a limit turns negative. An arc that starts on the limit may first lead away from it."""
        for start in (share * end for share in _OFF_THE_LIMIT):
            if self.at(start).limits[name] > _ON_THE_LIMIT:
                return self._edge(name, start, end) or self._root(lambda step: step.limits[name], self.at, start, end)
        return Stop(0, self.before)

    def _edge(self, name: str, start: float, end: float) -> Stop | None:
        """A limit that is a value of one unknown needs no search: the curve is solved for at that value."""
        if not (edge := self.problem.edge(name, self.at(end))):
            return None
        (index, value), a, b = edge, self.before, self.after
        ends = a.u[index] - value, b.u[index] - value, self.length * a.tangent[index], self.length * b.tangent[index]
        if _hermite(start, *ends) * _hermite(end, *ends) >= 0:
            return None
        at = brentq(_hermite, start, end, args=ends)
        guess, tangent = self.predict(at)
        step = pinned(self.problem, guess, tangent, index, value)
        if step and self.problem.length(step.u - guess) < _NEAR * self.length and step.limits[name] > -_ON_THE_LIMIT:
            return Stop(at, step)
        return None

    def _interpolated(self, at: float) -> Step:
        with np.errstate(all="ignore"):
            return self.problem.observe(*self.predict(at)) if 0 < at < 1 else self._known[at]

    def _root(
        self, test: Test, point: Callable[[float], Step], start: float = 0, end: float = 1, noise: float | None = None
    ) -> Stop:
        least = noise or self.problem.precision * abs(test(point(end)) - test(self.before))

        def value(at: float) -> float:
            if not isfinite(found := test(point(at))):
                raise SolverError("A test function is not finite.")
            return float(found) if abs(found) > least else 0.0

        if value(start) * value(end) > 0:
            raise SolverError("A test function does not change sign.")
        iterations = _ROUGH_ITERATIONS if noise else _ITERATIONS
        at = brentq(value, start, end, xtol=self.problem.precision, maxiter=iterations, disp=False)
        return Stop(at, point(at))


def _hermite(at: float, first: T, last: T, first_slope: T, last_slope: T) -> T:
    """The cubic with these values and slopes at 0 and 1."""
    chord = last - first
    value: T = first + at * (chord + (1 - at) * ((1 - at) * (first_slope - chord) - at * (last_slope - chord)))
    return value


def _secant(step: Step, test: Test, slope: float, noise: float) -> Step | None:
    """The zero very near a step, by the secant method from an estimate of the test's slope along the curve."""
    for _ in range(_SECANT_ITERATIONS):
        h = -test(step) / (slope or TINY)
        if abs(test(step)) < noise or abs(h) < NEWTON:
            return step
        if not (abs(h) < _NEAR and (further := beside(step, h))):
            break
        step, slope = further, (test(further) - test(step)) / h
    return None


def _bracketed(near: Step, test: Test, singular: bool) -> Step | None:
    """The zero near a step, by bracketing it."""
    for gap in _BRACKETS:
        if (before := beside(near, -gap)) and (after := beside(near, gap)):
            with suppress(SolverError):
                return Arc(before, after).zero(test, singular).step
    return None
