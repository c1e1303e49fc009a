"""Pseudo-arclength continuation, as an iterator over any problem that follows the protocol.

Each round tries a step (`stepper`), looks for anything within it, and chooses the next length (`control`). The kernel
`_march` does that for as long as nothing happens. Python then sorts out what did (`events`), and lets it go on. The
whole state is the last `Step`, a `Control` and a `Closure`.
"""

from collections.abc import Iterator

import numpy as np

from bifatlas.arrays import Array, Matrix
from bifatlas.continuation import work
from bifatlas.continuation.engine import control, stepper
from bifatlas.continuation.engine.closure import Closure, note
from bifatlas.continuation.engine.control import Control
from bifatlas.continuation.engine.events import UNEXPLAINED, arclength_of, steps_between
from bifatlas.continuation.engine.protocol import ADAPT, LIMIT, Ending, EngineProblem, Step, call
from bifatlas.continuation.native.kernels import inner, kernel, long_kernel
from bifatlas.continuation.native.lowering import copied, words_of, zeros

BUDGET = 2000  # steps, rejected ones included
_FORCED = 4 * control.SHORTEST  # so short a step is taken even if no event explains its change of stability
_AT_LIMIT = 1e-6  # a stall this near a limit is caused by it, as when the field is singular on the bounds
_COINCIDENT = 1e-6  # of a step. An ending this near an event happens at that event.
_PAUSED, _EVENTFUL, _REJECTED = range(3)


def steps_from(first: Step, size: float = control.FIRST, *, budget: int = BUDGET) -> Iterator[Step]:
    """The steps from a solution on, itself first. Each is held back until the next shows that it is not the last."""
    held = first
    for step in _continuation(first, Control(size=size, tries=budget)):
        if isinstance(step, str):
            yield held.marked(ending=step)
        else:
            yield held
            held = step


@long_kernel
def _march(
    problem: EngineProblem, here: Step, state: Control, closure: Closure, most: int
) -> tuple[Matrix, int, int, Step, Step]:
    """Take up to `most` steps. Return their words in rows; how many, and why no more; the last, and the next."""
    run, count, there = zeros((0, 0)), 0, here
    while count < most and state.tries > 0:
        here.longest, state.tries = problem.longest_step, state.tries - 1
        state.size = min(state.size, call(problem, LIMIT, here).longest)
        there = stepper.attempt(problem, here, control.length(state), state)
        if there.solved:
            note(closure, here.place, there.place)
            if closure.crossed or _is_eventful(problem, here, there):
                return run, count, _EVENTFUL, here, there
            there.arclength = arclength_of(state)
            words = words_of(there)
            run = run if count else zeros((most, len(words)))
            for k in range(len(words)):
                run[count, k] = words[k]
            here, count = _advance(problem, here, there, state), count + 1
        else:
            control.reject(state)
            if here.interpolant or state.rejections == control.SUSPECT or state.size <= control.SHORTEST:
                return run, count, _REJECTED, here, there
    return run, count, _PAUSED, here, there


@inner
def _is_eventful(problem: EngineProblem, here: Step, there: Step) -> bool:
    """Whether a test function changes sign, a limit is passed, or stability may have changed."""
    before, after, margins = here.values, there.values, there.margins
    eventful = here.unstable != there.unstable
    for k in range(min(len(before), len(after))):
        eventful = eventful or before[k] * after[k] < 0
    for k in range(len(margins)):
        eventful = eventful or margins[k] < 0
    return eventful or (problem.matches and here.unstable > 0 and _may_swap_sides(here.spectrum, there.spectrum))


@inner
def _may_swap_sides(before: Array, after: Array) -> bool:
    """Whether the nearest successor of any eigenvalue lies across the imaginary axis."""
    for i in range(len(before)):
        least, across = np.inf, False
        for k in range(len(after)):
            gap = after[k] - before[i]
            square = gap.real * gap.real + gap.imag * gap.imag
            if square < least:
                least, across = square, (after[k].real > 0) != (before[i].real > 0)
        if across:
            return True
    return False


@kernel
def _advance(problem: EngineProblem, here: Step, there: Step, state: Control) -> Step:
    """Accept a step, and return it ready for the next."""
    control.accept(state, problem.nominal_angle, here.values, there.values)
    step, chord = copied(there), state.chord
    curvature, before, after = step.curvature, here.tangent, there.tangent
    for i in range(len(curvature)):
        curvature[i] = (after[i] - before[i]) / chord
    return call(problem, ADAPT, step)


def _continuation(here: Step, state: Control) -> Iterator[Step | str]:
    """The steps after this one, and then the ending."""
    closure, solution = Closure(start=here.place, normal=here.place), here
    while state.tries > 0 and not work.exhausted():
        problem = here.problem
        run, count, outcome, here, there = _march(problem, here, state, closure, problem.batch)
        problem.charge()
        for row in run[:count]:
            yield (solution := here.like(bytearray(row)))
        if outcome == _PAUSED:
            continue
        steps = outcome == _EVENTFUL and steps_between(here, there, state, closure, control.length(state) < _FORCED)

        if not steps:
            if outcome == _EVENTFUL:
                control.reject(state)
            if here.interpolant or state.rejections == control.SUSPECT:
                here = solution = stepper.solved_again(here, solution)
            if state.size > control.SHORTEST:
                continue
            limit = _limit_at(here)
            beyond = problem.next_piece(here, limit)
            if beyond is None:
                yield limit or Ending.STALLED
                return
            yield beyond.marked(event=beyond.event or (UNEXPLAINED if problem.crossed(here, beyond) else None))
            here, state = beyond, Control(size=control.PAST_A_CORNER, tries=state.tries)
            continue

        *events, last = steps
        yield from (step for step in events if step.words is not here.words)
        if (ending := last.ending) is None:
            yield (solution := last)
            here = _advance(problem, here, last, state)
        elif beyond := problem.next_piece(last, ending):
            yield last.marked(event=beyond.event, ending=None)
            here, state = beyond, Control(size=control.PAST_A_CORNER, tries=state.tries)
        else:
            at_event = events and last.arclength <= _COINCIDENT * state.chord
            yield from () if at_event or last.words is here.words else [last.marked(ending=None)]
            yield ending
            return
    yield Ending.BUDGET


def _limit_at(step: Step) -> str | None:
    limits = step.limits
    nearest = min(limits, key=limits.__getitem__, default=None)
    return nearest if nearest is not None and limits[nearest] < _AT_LIMIT else None
