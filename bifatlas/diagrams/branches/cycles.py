"""Branches of cycles: from Hopf points and from portraits, and then from period doublings and branch points."""

from collections import deque
from math import inf
from typing import NamedTuple, cast

import numpy as np

from bifatlas.continuation.bifurcations.conversion import solution_of
from bifatlas.continuation.bifurcations.kinds import Kind
from bifatlas.continuation.bifurcations.restart import branch_starts, resume
from bifatlas.continuation.bifurcations.solutions import Cycle, Point, Solution
from bifatlas.continuation.bifurcations.watch import Measure
from bifatlas.continuation.doubts import Doubt
from bifatlas.continuation.engine.protocol import Ending, Step, within_limits
from bifatlas.continuation.tolerances import ORBITS
from bifatlas.diagrams.branches.found import FOR_ATTRACTORS, Branches
from bifatlas.diagrams.likeness import distinct
from bifatlas.diagrams.results import Branch

MOST_INTERVALS = 40_000  # of all the cycles' meshes, which bounds their memory
_WILDEST = 12  # the logarithm of a multiplier. Doubling squares it, to where it magnifies round-off beyond use.
_BARELY_UNSTABLE = 0.5  # the logarithm of a multiplier
_DOUBLED = 1.5  # a period this many times that at which a cascade was left belongs to the rest of the cascade
_SAME_PERIOD = 0.01  # relative


class _Birth(NamedTuple):
    """A point of a branch at which other cycles start, after so many doublings: if `halving`, of half the period."""

    point: Point
    branch: Branch
    doublings: int
    halving: bool


class CycleSearch:
    """A cascade is followed through this many `doublings`."""

    def __init__(self, found: Branches, doublings: int) -> None:
        self.found, self.field, self.doublings = found, found.field, doublings
        self._waiting: deque[_Birth] = deque()
        self._cut_short = inf  # the period at which a cascade was left

    def exhausted(self) -> bool:
        """Round chaos there is no end to the cycles, so their work and their memory are counted."""
        if self.found.budget.used > 1 - FOR_ATTRACTORS:
            return True
        cycles = (each for branch in self.found.branches for each in branch.solutions if isinstance(each, Cycle))
        return sum(len(cycle.orbit.durations) for cycle in cycles) > MOST_INTERVALS * self.found.effort

    def from_hopf_points(self) -> None:
        for hopf in distinct(self.found.points, self.field.window):
            if hopf.kind == Kind.H and self.found.passages(hopf) == 1:
                with self.found.guarded("Starting the cycles of a Hopf point", hopf.solution):
                    self._add(*branch_starts(self.field, hopf)[0])
        self._descendants()

    def seed(self, cycle: Cycle) -> None:
        """Continue a cycle, if it is new. Past the budget, only a stable one is, and only while it stays stable."""
        found = self.found
        if cycle.period > _DOUBLED * self._cut_short or found.known(cycle):
            return
        if self.exhausted() and not (cycle.stable and found.effort >= 1):
            reason = "The budget for cycles is used up, so the branch of a cycle here is left out."
            found.doubt(Doubt.BUDGET, reason, cycle)
            return
        with found.guarded("Starting the branch of a cycle", cycle):
            first = resume(self.field, None, cycle)
            self._add(first, None, limits={Ending.BUDGET: _stability} if self.exhausted() else None)
        self._descendants()

    def _add(
        self, first: Step | None, origin: Point | None, doublings: int = 0, limits: dict[str, Measure] | None = None
    ) -> None:
        """Continue a branch, and note the points at which others are born on it."""
        if first is None:
            reason = "The cycles that are born here could not be started."
            self.found.doubt(Doubt.START, reason, origin.solution if origin else None)
        elif within_limits(first):
            births = (Kind.PD, Kind.BPC) if self.field.n > 2 else ()  # in the plane, only a band meets a branch
            for node in self.found.add(first, origin, limits):
                if node.point and node.point is not origin and node.point.kind in births:
                    self._waiting.append(_Birth(node.point, self.found.branches[-1], doublings, node.step is None))

    def _descendants(self) -> None:
        """Continue the cycles born at period doublings and branch points, a generation at a time."""
        while self._waiting:
            birth = self._waiting.popleft()
            if self.found.passages(birth.point) <= (1 if birth.point.kind == Kind.PD else 2):
                with self.found.guarded(f"Starting the cycles of a {birth.point.kind}", birth.point.solution):
                    self._born(*birth)

    def _born(self, point: Point, branch: Branch, doublings: int, halving: bool) -> None:
        found, cycle, doubled = self.found, point.solution, point.kind == Kind.PD
        assert isinstance(cycle, Cycle)
        if self.exhausted():
            reason = f"The budget for cycles is used up, so those born at this {point.kind} are left out."
            found.doubt(Doubt.BUDGET, reason, cycle)
            self._waiting.clear()
        elif halving:
            if not found.known(cycle, but=branch):
                self._add(resume(self.field, None, cycle), None, max(doublings - 1, 0))
        elif doubled and doublings >= self.doublings:
            self._cut_short = min(self._cut_short, cycle.period)
            reason = f"The cascade goes on past period doubling {doublings + 1}, and is not followed."
            found.doubt(Doubt.CASCADE, reason, cycle)
        elif doubled and any(self._coincide(cycle, each.solution) for each in branch.points if each.kind == Kind.LPC):
            reason = "This period doubling all but coincides with a fold, and is not followed."
            found.doubt(Doubt.COINCIDENCE, reason, cycle)
        elif doubled and doublings and cycle.growth > _WILDEST:
            reason = "The cascade goes on past this period doubling, with cycles too unstable to follow."
            found.doubt(Doubt.CASCADE, reason, cycle)
        else:
            for step, _ in branch_starts(self.field, point):
                if doubled or not (step and found.known(solution_of(step))):
                    self._add(step, point, doublings + doubled)

    def _coincide(self, cycle: Cycle, other: Solution) -> bool:
        """Whether two cycles of one branch are closer than their meshes can tell apart."""
        p, q = (self.field.free_values(each.parameters) for each in (cycle, other))
        [gap] = np.abs(p - q) / self.field.span(p)
        return bool(gap < ORBITS / 10 and abs(cycle.period / cast(Cycle, other).period - 1) < _SAME_PERIOD)


def _stability(cycle: Solution) -> float:
    """A limit that ends a branch a little after it loses stability."""
    return _BARELY_UNSTABLE - cast(Cycle, cycle).growth
