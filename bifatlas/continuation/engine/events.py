"""What lies between two steps: zeros of test functions, limits, and the return to the start.

Every change in the number of unstable eigenvalues or multipliers must be explained by a located event. If one is not,
two zeros of a test function have cancelled, and the step is taken again, shorter.
"""

from copy import copy
from itertools import pairwise
from math import sqrt

from bifatlas.continuation.engine.arcs import UNSURE, Arc, Gauge, Stop
from bifatlas.continuation.engine.closure import Closure
from bifatlas.continuation.engine.control import Control
from bifatlas.continuation.engine.protocol import Ending, Step, within_limits
from bifatlas.continuation.engine.zeros import PLACE
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.tolerances import NEWTON, ROUND_OFF
from bifatlas.errors import SolverError

UNEXPLAINED = "(unexplained)"  # the event at which stability changes although no test function vanishes
_VANISHES = 1e-3  # of its change over the step. A test function that is larger at its "zero" has a pole or a jump.
# These are shares of the step.
_SOONER = 1e-7  # an event is put this much before a limit, so that one on the very edge still counts
_APART = 1e-6  # events further apart get an ordinary point between them, which shows the stability there
_PAST_THE_START = 1e-4  # where stability is read, if the curve starts on a bifurcation


@inner
def arclength_of(tried: Control) -> float:
    """Hermite's cubic is closest to a circular arc if its slopes are the chord over cos²(angle/4)."""
    return tried.chord * (1 + tried.angle * tried.angle / 16)


def steps_between(before: Step, after: Step, tried: Control, closure: Closure, force: bool) -> list[Step] | None:
    """The events in order, and last the step after or else the ending; None if it must be taken again."""
    try:
        stops = _stops(Arc(before, after), closure, force)
    except SolverError:
        stops = [] if force and within_limits(after) else None
    if stops is None:
        return None
    steps, arclength = [], arclength_of(tried)
    for (a, last, _), (b, step, _) in pairwise([Stop(0.0, before), *stops, Stop(1.0, after)]):
        if step.words is not before.words:
            step = copy(step)
            shared = min(len(last.u), len(step.u))  # on another mesh, only the parameters at the end mean anything
            step.previous[-shared:] = last.tangent[-shared:]
            step.arclength = (b - a) * arclength
        steps.append(step)
        if step.ending:
            break
    return steps


def _stops(arc: Arc, closure: Closure, force: bool) -> list[Stop] | None:
    problem, before, after = arc.problem, arc.before, arc.after
    zeros = {name: arc.event(name) for name in problem.events(before, after)}
    events = [event for name, zero in zeros.items() if (event := _confirmed(arc, name, zero))]
    stops = sorted([*events, *_exits(arc, zeros), *(_closed(arc, closure) if closure.crossed else ())], key=_place)

    explained = sum(problem.crossings.get((stop.step.event or "").removeprefix(UNSURE), 0) for stop in events)
    unexplained = problem.crossed(before, after) > explained
    if unexplained and closure.gap(before) < NEWTON:
        unexplained = problem.crossed(arc.at(_PAST_THE_START), after) > explained
    if unexplained and not any(stop.step.ending and stop.at == 0 for stop in stops):
        if not force:
            return None
        stops.insert(0, Stop(0.5, after.marked(event=UNEXPLAINED)))
    middles = [(a.at + b.at) / 2 for a, b in pairwise(stops) if b.at - a.at > _APART]
    return sorted([*stops, *(Stop(at, arc.at(at)) for at in middles)], key=_place)


def _place(stop: Stop) -> float:
    return stop.at


def _confirmed(arc: Arc, name: str, zero: Stop) -> Stop | None:
    """The event at a located change of sign, if it is a true one."""
    (at, step, _), problem = zero, arc.problem
    if step.event == UNSURE:
        return Stop(at, step.marked(event=UNSURE + name))
    k = problem.test_names.index(name)
    vanishes = abs(step.values[k]) < _VANISHES * abs(arc.after.values[k] - arc.before.values[k])
    if (vanishes or name in problem.continuous) and problem.confirms(name, step):
        return Stop(at - _SOONER, step.marked(event=name))
    return None


def _exits(arc: Arc, zeros: dict[str, Stop]) -> list[Stop]:
    """Where limits turn negative. A curve that turns back may pass one and return, so the zeros are looked at too."""
    outside = [Stop(1.0, arc.after)]
    for name, zero in zeros.items():
        error = NEWTON if name in arc.problem.singular else ROUND_OFF  # a singular point is only interpolated
        if min(zero.step.margins.tolist(), default=0) < -error:
            outside.append(zero)
    outside.sort(key=lambda stop: -stop.at)
    first_seen = {name: at for at, step, _ in outside for name, value in step.limits.items() if value < 0}
    exits = {name: arc.exit(name, end) for name, end in first_seen.items()}
    return [Stop(at, step.marked(ending=name, event=None)) for name, (at, step, _) in exits.items()]


def _closed(arc: Arc, closure: Closure) -> list[Stop]:
    at, step, _ = arc.zero(Gauge(PLACE, closure.normal, float(closure.normal @ closure.start)))
    return [Stop(at, step.marked(ending=Ending.CLOSED))] if closure.gap(step) < 10 * sqrt(arc.problem.precision) else []
