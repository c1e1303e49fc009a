"""Pseudo-arclength continuation, as an iterator over any problem that follows the protocol.

Each round tries a step (`stepper`), locates what lies within it (`events`), and chooses the next length (`control`).
Its whole state is the last `Step`, a `Control` and a `Closure`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bifatlas.continuation import work
from bifatlas.continuation.engine import control, stepper
from bifatlas.continuation.engine.control import Control
from bifatlas.continuation.engine.events import UNEXPLAINED, Closure, steps_between
from bifatlas.continuation.engine.protocol import Ending, Step

BUDGET = 2000  # steps, rejected ones included
_FORCED = 4 * control.SHORTEST  # so short a step is taken even if no event explains its change of stability
_AT_LIMIT = 1e-6  # a stall this near a limit is caused by it, as when the field is singular on the bounds
_COINCIDENT = 1e-6  # of a step. An ending this near an event happens at that event.


def steps_from(first: Step, size: float = control.FIRST, *, budget: int = BUDGET) -> Iterator[Step]:
    """The steps from a solution on, itself first. Each is held back until the next shows that it is not the last."""
    held = first
    for step in _continuation(first, Control(size), budget):
        if isinstance(step, str):
            yield replace(held, ending=step)
        else:
            yield held
            held = step


def _continuation(here: Step, state: Control, budget: int) -> Iterator[Step | str]:
    """The steps after this one, and then the ending."""
    closure = Closure(here)
    for _ in range(budget):
        if work.exhausted():
            break
        problem = here.problem
        state = control.at_most(state, problem.step_limit(here))
        trial = stepper.attempt(here, state.length)
        steps = trial and steps_between(here, trial, closure, force=state.length < _FORCED)

        if not (trial and steps):
            state = control.rejected(state)
            here = stepper.solved_again(here) if here.interpolates or state.rejections == control.SUSPECT else here
            if state.size > control.SHORTEST:
                continue
            limit = _limit_at(here)
            with np.errstate(all="ignore"):
                beyond = problem.next_piece(here, limit)
            if beyond is None:
                yield limit or Ending.STALLED
                return
            yield replace(beyond, event=beyond.event or (UNEXPLAINED if problem.crossed(here, beyond) else None))
            here, state = replace(beyond, event=None), Control(control.PAST_A_CORNER)
            continue

        *events, last = steps
        yield from (step for step in events if step.u is not here.u)
        chord, ending = trial.chord, last.ending
        if ending is None:
            yield last
            tests = ((here.tests.get(name, 0), value) for name, value in last.tests.items())
            state = control.accepted(state, chord, trial.deviation, problem.nominal_angle, tests)
            last.curvature = (last.tangent - here.tangent) / chord
            with np.errstate(all="ignore"):
                here = problem.adapt(last)
        elif beyond := problem.next_piece(last, ending):
            yield replace(last, event=beyond.event, ending=None)
            here, state = replace(beyond, event=None), Control(control.PAST_A_CORNER)
        else:
            at_event = events and last.previous and last.previous.arclength <= _COINCIDENT * chord
            yield from () if at_event or last.u is here.u else [replace(last, ending=None)]
            yield ending
            return
    yield Ending.BUDGET


def _limit_at(step: Step) -> str | None:
    nearest = min(step.limits, key=step.limits.__getitem__, default=None)
    return nearest if nearest is not None and step.limits[nearest] < _AT_LIMIT else None
