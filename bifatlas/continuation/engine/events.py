"""What lies between two steps: zeros of test functions, limits, and the return to the start.

Every change in the number of unstable eigenvalues or multipliers must be explained by a located event. If one is not,
two zeros of a test function have cancelled, and the step is taken again, shorter.
"""

from dataclasses import replace
from itertools import pairwise
from math import sqrt

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.arcs import UNSURE, Arc, Stop
from bifatlas.continuation.engine.protocol import Ending, Previous, Step, within_limits
from bifatlas.continuation.engine.stepper import Trial
from bifatlas.continuation.tolerances import NEWTON, ROUND_OFF
from bifatlas.errors import SolverError

UNEXPLAINED = "(unexplained)"  # the event at which stability changes although no test function vanishes
_VANISHES = 1e-3  # of its change over the step. A test function that is larger at its "zero" has a pole or a jump.
# These are shares of the step.
_SOONER = 1e-7  # an event is put this much before a limit, so that one on the very edge still counts
_APART = 1e-6  # events further apart get an ordinary point between them, which shows the stability there
_PAST_THE_START = 1e-4  # where stability is read, if the curve starts on a bifurcation


def steps_between(before: Step, trial: Trial, closure: "Closure", force: bool) -> list[Step] | None:
    """The events in order, and last the trial's own step or else the ending; None if it must be taken again."""
    arc = Arc(before, trial.step)
    try:
        stops = _stops(arc, closure, force)
    except SolverError:
        stops = [] if force and within_limits(arc.after) else None
    if stops is None:
        return None
    steps = []
    for (a, last), (b, step) in pairwise([(0.0, before), *stops, (1.0, arc.after)]):
        # Hermite's cubic is closest to a circular arc if its slopes are the chord over cos²(angle/4).
        step.previous = Previous(last.tangent, (b - a) * trial.chord * (1 + trial.angle**2 / 16))
        steps.append(step)
        if step.ending:
            break
    return steps


def _stops(arc: Arc, closure: "Closure", force: bool) -> list[Stop] | None:
    problem, before, after = arc.problem, arc.before, arc.after
    zeros = {name: arc.event(name) for name in problem.events(before, after)}
    closed, crossed = closure.on(arc), problem.crossed(before, after)
    if not (zeros or closed or crossed) and within_limits(after):
        return []
    events = [event for name, zero in zeros.items() if (event := _confirmed(arc, name, zero))]
    stops = sorted([*events, *_exits(arc, zeros), *closed], key=_place)

    explained = sum(problem.crossings.get((step.event or "").removeprefix(UNSURE), 0) for _, step in events)
    unexplained = crossed > explained
    if unexplained and closure.at_start(before):
        unexplained = problem.crossed(arc.at(_PAST_THE_START), after) > explained
    if unexplained and not any(step.ending and at == 0 for at, step in stops):
        if not force:
            return None
        stops.insert(0, Stop(0.5, replace(after, event=UNEXPLAINED)))
    middles = [(a.at + b.at) / 2 for a, b in pairwise(stops) if b.at - a.at > _APART]
    return sorted([*stops, *(Stop(at, arc.at(at)) for at in middles)], key=_place)


def _place(stop: Stop) -> float:
    return stop.at


def _confirmed(arc: Arc, name: str, zero: Stop) -> Stop | None:
    """The event at a located change of sign, if it is a true one."""
    (at, step), problem = zero, arc.problem
    if step.event == UNSURE:
        return Stop(at, replace(step, event=UNSURE + name))
    vanishes = abs(step.tests[name]) < _VANISHES * abs(arc.after.tests[name] - arc.before.tests[name])
    if (vanishes or name in problem.continuous) and problem.confirms(name, step):
        return Stop(at - _SOONER, replace(step, event=name))
    return None


def _exits(arc: Arc, zeros: dict[str, Stop]) -> list[Stop]:
    """Where limits turn negative. A curve that turns back may pass one and return, so the zeros are looked at too."""
    outside = [Stop(1.0, arc.after)]
    for name, zero in zeros.items():
        error = NEWTON if name in arc.problem.singular else ROUND_OFF  # a singular point is only interpolated
        if min(zero.step.limits.values(), default=0) < -error:
            outside.append(zero)
    outside.sort(key=lambda stop: -stop.at)
    first_seen = {name: at for at, step in outside for name, value in step.limits.items() if value < 0}
    exits = {name: arc.exit(name, end) for name, end in first_seen.items()}
    return [Stop(at, replace(step, ending=name, event=None)) for name, (at, step) in exits.items()]


class Closure:
    """Notices when the curve comes back: it crosses the plane through its first point, from behind, at that point."""

    def __init__(self, first: Step) -> None:
        self._start = first.problem.coordinates(first)
        self._normal: Array | None = None  # of the plane: the first chord
        self._behind = False  # whether any step so far has been

    def _offset(self, step: Step) -> Array:
        return step.problem.coordinates(step) - self._start

    def at_start(self, step: Step) -> bool:
        return bool(np.abs(self._offset(step)).max() < NEWTON)

    def on(self, arc: Arc) -> list[Stop]:
        after = self._offset(arc.after)
        if (normal := self._normal) is None:
            self._normal = after
            return []
        ahead = after.dot(normal) > 0
        self._behind |= not ahead
        if not (ahead and self._behind and (before := self._offset(arc.before)).dot(normal) < 0):
            return []
        if before @ before + after @ after > 4 * (after - before) @ (after - before):  # it crosses far from the start
            return []
        at, step = arc.zero(lambda each: float(self._offset(each) @ normal))
        closed = np.abs(self._offset(step)).max() < 10 * sqrt(arc.problem.precision)
        return [Stop(at, replace(step, ending=Ending.CLOSED))] if closed else []
