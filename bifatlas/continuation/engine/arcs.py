"""The curve between two steps, and how each kind of thing on it is located. `zeros` does the searching."""

from contextlib import suppress
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.engine import zeros
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.engine.stepper import beside, pinned
from bifatlas.continuation.engine.zeros import OBSERVED, PREDICTED, SOLVED
from bifatlas.continuation.tolerances import NEWTON
from bifatlas.errors import SolverError

UNSURE = "(unsure) "  # marks an event that moves far when the mesh is refined

_ON_THE_LIMIT = 1e-12  # the round-off of a limit at a solution that lies on it
_OFF_THE_LIMIT = (0.0, 1e-6, 1e-2)  # the shares of the way at which an arc that starts on a limit may have left it
_NEAR = 0.02  # how far a corrected point may be from the cubic, as a share of the arc; and the longest secant step
_ITERATIONS, _ROUGH_ITERATIONS, _SECANT_ITERATIONS = 60, 16, 6
# An event that is located on a finer mesh is first found roughly. These are shares of its test function's change.
_ROUGH, _POLE = 0.02, 0.5
_MOVES = 1e-3  # a zero that the finer mesh shifts by more than this arclength is unsure
_STEEPEST = 300.0  # a test function's slope counts as at most this in that judgement
_BRACKETS = (5e-3, 5e-2)  # arclengths to either side of the rough zero


class Gauge(NamedTuple):
    """A function of the step whose zero is sought: see `zeros.reading`."""

    part: int
    normal: Array
    level: float = 0.0

    @classmethod
    def entry(cls, part: int, index: int, level: float = 0.0) -> "Gauge":
        normal = np.zeros(index + 1)
        normal[index] = 1
        return cls(part, normal, level)

    def __call__(self, step: Step) -> float:
        array = getattr(step, ("values", "margins", "place", "u")[self.part])
        return float(array @ self.normal if self.part == zeros.PLACE else array[len(self.normal) - 1]) - self.level


class Stop(NamedTuple):
    """A step, and how far along an arc it lies. At a zero, the slope is that of its function."""

    at: float
    step: Step
    slope: float = 0.0


class Arc:
    """The curve between two steps of one problem, from 0 to 1."""

    def __init__(self, before: Step, after: Step) -> None:
        self.before, self.after, self.problem = before, after, before.problem
        self._known = {0.0: before, 1.0: after}

    @cached_property
    def length(self) -> float:
        return self.before.length(self.after.u - self.before.u)

    def at(self, at: float) -> Step:
        if at not in self._known:
            self._known[at] = self._found(zeros.point_between(self.problem, self.before, self.after, at, SOLVED))
        return self._known[at]

    def zero(self, test: Gauge, singular: bool = False, noise: float | None = None) -> Stop:
        """Where a function of the step changes sign; or is within the `noise` of zero."""
        if not singular:
            return self._root(test, SOLVED, noise=noise)
        # The corrector fails where two curves cross, so the cubic from just either side stands in for the curve.
        # Its error is the fourth power of the gap.
        rough = self._root(test, OBSERVED)
        gap = 2 * self.problem.precision**0.25 / self.length
        for arc in (Arc(self.at(rough.at - w), self.at(rough.at + w)) for w in (gap, 4 * gap) if w < 0.5):
            if test(arc.before) * test(arc.after) < 0:
                return rough._replace(step=arc._root(test, OBSERVED).step)
        return rough

    def event(self, name: str) -> Stop:
        """Where a test function changes sign: on a finer mesh, if the problem has one and that works."""
        test, singular = Gauge.entry(zeros.TEST, self.problem.test_names.index(name)), name in self.problem.singular
        if name in self.problem.refined:
            change = min(abs(test(self.after) - test(self.before)), 1)
            at, rough, slope = self.zero(test, singular, _ROUGH * change)
            if abs(test(rough)) > _POLE * change:  # in a test function that has no poles, this is noise
                return Stop(at, rough.marked(event=UNSURE) if name in self.problem.continuous else rough)
            if finer := self.problem.refine(rough, name):
                slope /= self.length
                if abs(test(finer) - test(rough)) > _MOVES * min(max(abs(slope), 1), _STEEPEST):
                    return Stop(at, rough.marked(event=UNSURE))
                noise = self.problem.refined[name] * change
                if step := (not singular and _secant(finer, test, slope, noise)) or _bracketed(finer, test, singular):
                    return Stop(at, step)
        return self.zero(test, singular)

    def exit(self, name: str, end: float) -> Stop:
        """Where a limit turns negative. An arc that starts on the limit may first lead away from it."""
        limit = Gauge.entry(zeros.LIMIT, self.problem.limit_names.index(name))
        for start in (share * end for share in _OFF_THE_LIMIT):
            if limit(self.at(start)) > _ON_THE_LIMIT:
                return self._edge(name, limit, start, end) or self._root(limit, SOLVED, start, end)
        return Stop(0, self.before)

    def _edge(self, name: str, limit: Gauge, start: float, end: float) -> Stop | None:
        """A limit that is a value of one unknown needs no search on the curve, which is solved for at that value."""
        if not (edge := self.problem.edge(name, self.at(end))):
            return None
        index, value = edge[0] % len(self.before.u), edge[1]
        if (unknown := Gauge.entry(zeros.UNKNOWN, index, value))(self.at(start)) * unknown(self.at(end)) >= 0:
            return None
        at, guess, _ = self._root(unknown, PREDICTED, start, end)
        step = pinned(guess, guess.u, guess.tangent, index, value)
        near = step and step.length(step.u - guess.u) < _NEAR * self.length
        return Stop(at, step) if step and near and limit(step) > -_ON_THE_LIMIT else None

    def _root(self, test: Gauge, stage: int, start: float = 0, end: float = 1, noise: float | None = None) -> Stop:
        first, last = test(self.at(start)), test(self.at(end))
        least = noise or self.problem.precision * abs(last - (test(self.before) if start else first))
        if not isfinite(first + last):
            raise SolverError("A test function is not finite.")
        for at, value in (start, first), (end, last):
            if abs(value) <= least:
                return Stop(at, self.at(at), (last - first) / (end - start))
        if first * last > 0:
            raise SolverError("A test function does not change sign.")
        bracket: Any = float(start), first, float(end), last, least, _ROUGH_ITERATIONS if noise else _ITERATIONS
        step, at, slope = zeros.zero_between(self.problem, self.before, self.after, stage, *test, *bracket)
        self._found(step)
        if stage == SOLVED:
            self._known[at] = step
        return Stop(at, step, slope)

    def _found(self, step: Step) -> Step:
        self.problem.charge()
        if not step.solved:
            raise SolverError("The curve was lost between two of its points.")
        return step


def _secant(step: Step, test: Gauge, slope: float, noise: float) -> Step | None:
    """The zero very near a step, by the secant method from an estimate of the test's slope along the curve."""
    for _ in range(_SECANT_ITERATIONS):
        h = -test(step) / (slope or TINY)
        if abs(test(step)) < noise or abs(h) < NEWTON:
            return step
        if not (abs(h) < _NEAR and (further := beside(step, h))):
            break
        step, slope = further, (test(further) - test(step)) / h
    return None


def _bracketed(near: Step, test: Gauge, singular: bool) -> Step | None:
    """The zero near a step, by bracketing it."""
    for gap in _BRACKETS:
        if (before := beside(near, -gap)) and (after := beside(near, gap)):
            with suppress(SolverError):
                return Arc(before, after).zero(test, singular).step
    return None
