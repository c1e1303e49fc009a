"""What all the problems that come from a model share: free parameters in a window, and states within bounds."""

from collections.abc import Callable, Iterable
from math import inf, isnan
from typing import Any

import numpy as np

from bifatlas.arrays import TINY, Array, Matrix, Vector
from bifatlas.continuation.engine.protocol import Ending, EngineProblem, Step
from bifatlas.continuation.engine.stepper import pinned
from bifatlas.continuation.functions import scale_at
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.tolerances import DIFFERENCE, SLACK
from bifatlas.systems.field import Field

ENDLESS = "endless"  # the limit on a state within a sine
LIMITS = Ending.WINDOW, Ending.BOUNDS, Ending.INFINITY, ENDLESS  # every family's first
WINDOW, BOUNDS, INFINITY, WAVES = range(len(LIMITS))
TURNS = "turn 0", "turn 1"  # a curve's first tests
_LEVEL = 1e-6  # a parameter's slope along a curve that is parallel to an axis is noise below this
# A solution at a given parameter is on the same sheet if the corrector moves by this little, and the tangent too.
_SHARE_MOVED, _LEAST_MOVED, _COSINE = 0.2, 1e-3, 0.9


class FieldProblem(EngineProblem):
    """A curve of solutions of a field. Its free parameters are u[where]."""

    n: int
    free: int
    ruler: Matrix  # of z = [x, p], for `scale_at`
    window: Matrix  # each free parameter's ends
    horizons: Matrix  # the reciprocal of the size at which each state ends the family: at INFINITY, and in WAVES
    turns: Vector  # as in `Field`
    scale: Vector  # what counts as a large change in each coordinate of a step's `place`

    field: Field
    where: slice
    steered = False  # whether a user's own functions are among its watches

    def __init__(self, field: Field, tests: Iterable[str], limits: Iterable[str], **fields: Any) -> None:
        self.field = field
        window = np.reshape([*field.window.values()], (-1, 2))
        own = {"n": field.n, "free": len(field.free), "ruler": field.z_ruler, "window": window, "turns": field.turns}
        super().__init__(tests, [*LIMITS, *limits], horizons=field.horizons, **own, **fields)

    def blank(self, u: Array, places: int, **fields: Any) -> bytearray:
        """The words of a step with room for all that the problem writes."""
        room, tests, limits = np.zeros(len(u)), np.zeros(len(self.test_names)), np.ones(len(self.limit_names))
        vectors = dict.fromkeys(("tangent", "curvature", "previous", "weights"), room)
        return self.step_type(u=u, values=tests, margins=limits, place=np.zeros(places), **vectors, **fields).words

    def start(self) -> Step | None:
        """The step at or near the problem's guess, heading either way. With no unknown to spare: the isolated one."""
        raise NotImplementedError

    def edge(self, limit: str, beyond: Step) -> tuple[int, float] | None:
        if limit == Ending.WINDOW:
            for index, (low, high) in enumerate(self.field.window.values(), self.where.start):
                if not low <= beyond.u[index] <= high:
                    return index, low if beyond.u[index] < low else high
        return None

    def exactly(self, step: Step, index: int, value: float) -> Step | None:
        """The solution near a step at which a free parameter has this value, as accurately as can be had."""
        place, u, tangent = self.where.start + index, step.u, step.tangent
        h = (value - u[place]) / (tangent[place] or TINY)
        if abs(h) > self.longest_step:
            return None
        guess = u + h * tangent
        found = pinned(step, guess, tangent, place, value)
        near = found and step.length(found.u - guess) < _SHARE_MOVED * abs(h) + _LEAST_MOVED
        return found if found and near and step.inner(found.tangent, tangent) > _COSINE else None


@inner
def set_window(problem: FieldProblem, step: Step, first: int) -> None:
    """Set the margin within the window, for free parameters from u[first] on; and reset the horizons'."""
    window, margins, margin = problem.window, step.margins, 1.0
    for k in range(problem.free):
        p = step.u[first + k]
        margin = min(min(p - window[k, 0], window[k, 1] - p) / scale_at(problem.ruler, problem.n + k, p), margin)
    margins[WINDOW], margins[BOUNDS], margins[INFINITY], margins[WAVES] = margin, 1.0 + SLACK, 1.0, 1.0


@inner
def placed_at(problem: FieldProblem, i: int, value: float) -> float:
    """A state's coordinate in a step's `place`. An angle's is a sine, at a phase that no symmetry favours."""
    turn = problem.turns[i]
    return float(np.sin(2 * np.pi * value / turn + 1) / 4 if turn else value / problem.scale[i])


@inner
def note_size(problem: FieldProblem, step: Step, i: int, size: float) -> None:
    """Lower the margins within the horizons, for a state of this size."""
    for k in range(2):
        step.margins[INFINITY + k] = min(step.margins[INFINITY + k], 1 - size * problem.horizons[k, i])


@inner
def note_margin(step: Step, margin: float) -> None:
    """Lower the margin within the bounds."""
    step.margins[BOUNDS] = min(step.margins[BOUNDS], margin + SLACK)


@inner
def set_turns(problem: FieldProblem, step: Step, first: int) -> None:
    """The TURNS: where a two-parameter curve turns back in either parameter. Between such points, it is monotonic."""
    for k in range(2 if problem.free == 2 else 0):
        slope = step.tangent[first + k] * step.weights[first + k]
        step.values[k] = slope if _LEVEL < abs(slope) < inf else 0.0


def owner(step: Step) -> FieldProblem:
    """The problem of a step that is known to come from a model."""
    assert isinstance(step.problem, FieldProblem)
    return step.problem


def parameters_of(step: Step) -> Array:
    return step.u[owner(step).where]


def within_domain(step: Step, condition: Callable[[Any], float]) -> Step:
    """The step, on a limit if the curve's condition has no value just ahead. The stall there is then its proper end."""
    ahead = step.moved(step.u + 10 * DIFFERENCE * step.tangent, step.tangent)
    return step.noted(limits={Ending.RULE: 0.0 if isnan(condition(ahead)) else 1.0})
