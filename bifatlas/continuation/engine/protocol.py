"""The protocol between the engine and a problem. Its public face is `walk.Problem`.

The step loop is compiled, and calls the five `METHODS` of a problem by address. Each takes a step, which it may change,
and returns it or another. A problem gives each either as a kernel, with `method`, or in plain Python, which the loop
then calls back. Both kinds can be called from Python, so a subclass in Python can build on a kernel.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from enum import StrEnum
from functools import cache
from math import nan, sqrt
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Spectrum, Vector
from bifatlas.continuation import work
from bifatlas.continuation.native.calls import call_kernel, call_python
from bifatlas.continuation.native.kernels import address_of, inner, kernel, routine
from bifatlas.continuation.native.lowering import copied
from bifatlas.continuation.native.records import Record
from bifatlas.continuation.tolerances import ROUND_OFF

S = TypeVar("S", bound="Step")
METHODS = "linearise", "correct", "observe", "adapt", "limit"
LINEARISE, CORRECT, OBSERVE, ADAPT, LIMIT = range(len(METHODS))
_IN_PYTHON, _NOT_GIVEN = 0, -1  # in place of an address


class Ending(StrEnum):
    """Why a branch or curve ends."""

    WINDOW = "edge of the window"
    BOUNDS = "edge of the bounds"
    CLOSED = "closed loop"
    HOPF = "Hopf point"
    HOMOCLINIC = "homoclinic loop"
    HETEROCLINIC = "heteroclinic loop"
    SNIC = "saddle-node on the cycle"
    JUNCTION = "joins another branch or curve"
    NEUTRAL = "the saddle stops being hyperbolic"
    PERIOD = "the period grows without bound"
    DEGENERATE = "the solutions are not isolated"
    RULE = "the stopping rule"
    STALLED = "no convergence at the shortest step"
    BUDGET = "step budget used up"
    INFINITY = "runs to infinity"
    JUMP = "the field jumps"


class Step(Record):
    """A point of the curve. `event` names the test function that vanishes here, and the last step has an `ending`."""

    u: Vector
    tangent: Vector
    curvature: Vector  # the tangent's derivative, for the predictor; zero until it is known
    previous: Vector  # the tangent at the step before
    arclength: float  # from there; zero if there is none
    solved: bool
    interpolant: bool  # whether it was only carried over from a solution on another mesh

    # What `adapt` and `limit` set. A step starts as a copy of the one before, so it has that one's metric and mesh.
    weights: Vector  # of the unknowns in the norm
    longest: float  # the longest step from here

    # What `observe` sets
    values: Vector  # of the test functions
    margins: Vector  # of the limits
    place: Vector  # scaled coordinates that tell one point of the curve from another, whatever the mesh
    spectrum: Spectrum  # eigenvalues, or the logarithms of multipliers
    unstable: int  # how many of those are, if the problem counts them
    refused: bool  # whether a shorter step should be tried, although this one has converged

    problem: "EngineProblem"
    event: str | None = None
    ending: str | None = None

    @property
    def tests(self) -> Mapping[str, float]:
        """The test functions' values, by name."""
        return dict(zip(self.problem.test_names, self.values.tolist()))

    @property
    def limits(self) -> Mapping[str, float]:
        return dict(zip(self.problem.limit_names, self.margins.tolist()))

    def like(self, words: Any) -> Self:
        """Another step of the same problem, with no `event` or `ending`."""
        other = object.__new__(type(self))
        other.words, other.problem = words, self.problem
        return other

    def marked(self, **marks: str | None) -> Self:
        """The same step, with another `event` or `ending`."""
        other = self._with(self.words)
        vars(other).update(marks)
        return other

    def moved(self, u: Array, tangent: Array) -> Self:
        """A guess in this step's metric, and on its mesh."""
        other = self.like(bytearray(self.words))
        other.u, other.tangent = u, tangent
        return other

    def noted(self, tests: Mapping[str, float] = {}, limits: Mapping[str, float] = {}) -> Self:
        """The step with these values of test functions and limits, whose names may be new to the problem."""
        step, problem = self, self.problem
        for field, names, given in ("values", problem.test_names, tests), ("margins", problem.limit_names, limits):
            names += [name for name in given if name not in names]
            if given and (missing := len(names) - len(getattr(step, field))):
                step = step.changed(**{field: np.append(getattr(step, field), [nan] * missing)})
            for name, value in given.items():
                getattr(step, field)[names.index(name)] = value
        return step

    def inner(self, a: Array, b: Array) -> float:
        """The scalar product in which lengths and angles are measured."""
        weights = self.weights
        return float((weights * a).dot(weights * b))

    def length(self, vector: Array) -> float:
        weighted = self.weights * vector
        return sqrt(weighted.dot(weighted))

    def __repr__(self) -> str:
        return f"Step(u={self.u}, event={self.event!r}, ending={self.ending!r})"


def within_limits(step: Step) -> bool:
    return min(step.margins.tolist(), default=0) >= 0


@inner
def distance(weights: Array, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        gap = weights[i] * (a[i] - b[i])
        total += gap * gap
    return float(np.sqrt(total))


@routine
def normalise(step: Step) -> float:
    """Give the tangent unit length in the step's metric, and the curvature to match. Return the length that it had."""
    weights, tangent, curvature, total = step.weights, step.tangent, step.curvature, 0.0
    for i in range(len(weights)):
        total += weights[i] * tangent[i] * weights[i] * tangent[i]
    size = np.sqrt(total)
    for i in range(len(weights) if size else 0):
        tangent[i], curvature[i] = tangent[i] / size, curvature[i] / total
    return float(size)


class EngineProblem(Record):
    """All that the engine asks of a curve. This is not public, so it is free to change.

    A problem stays the same along its curve. Whatever follows the solution, such as a mesh, is in the steps.
    """

    longest_step: float = 0.1
    nominal_angle: float = 0.15  # between the tangents of successive steps, in radians
    precision: float = ROUND_OFF  # the share of its size to which a test function can be brought to zero
    matches: bool  # whether eigenvalues may change sides both ways at once, so that their count does not show it
    system: Matrix  # where `linearise` writes [∂F/∂u | F], for the dense corrector
    equations: int  # how many rows it has written
    spent: float  # the work that kernels have done, and that has not yet been charged
    addresses: Indices  # of the METHODS
    identity: int

    batch = 32  # steps that are taken before Python sees any, if no method is in Python
    costly = False  # whether not even one correction may be made once the work is used up
    callbacks: ClassVar[tuple[str, ...]] = ("linearise", "correct", "watched", "adapt", "limit")
    step_type: ClassVar[type[Step]] = Step
    crossings: Mapping[str, int] = {}  # how many eigenvalues or multipliers change side at each kind of event
    singular: frozenset[str] = frozenset()  # the events at which another curve crosses, so that `correct` cannot work
    continuous: frozenset[str] = frozenset()  # the test functions that are known to have no poles or jumps
    refined: Mapping[str, float] = {}  # the events that are located on a finer mesh, and to what precision

    def __init__(self, tests: Iterable[str], limits: Iterable[str], **fields: Any) -> None:
        self.test_names, self.limit_names = list(tests), list(limits)
        self.watches: list[Callable[[Any], Step]] = []
        addresses = _addresses(cast(Hashable, type(self)))
        super().__init__(addresses=addresses, identity=id(self), **fields)
        self.batch = 1 if _IN_PYTHON in addresses else self.batch

    # The METHODS

    def linearise(self, step: Any) -> Any:
        """Write F and ∂F/∂u into `system`. A problem that has a corrector of its own does without."""
        return step

    def correct(self, step: Any) -> Any:
        """Move u to the solution in the plane through it that is normal to the tangent, and say whether it is `solved`.

        The tangent becomes the curve's, on the same side and of any length. With as many equations as unknowns, the
        solution is an isolated point, and the tangent means nothing.
        """
        raise NotImplementedError

    def observe(self, step: Any) -> Any:
        """Set the test functions, the limits and the rest, at a solution."""
        raise NotImplementedError

    def adapt(self, step: Any) -> Any:
        """The same point, with a metric and a mesh that fit it."""
        return step

    def limit(self, step: Any) -> Any:
        """Lower `longest`, if `longest_step` is too far from here."""
        return step

    # What Python does between the loop's runs

    def next_piece(self, step: Step, limit: str | None) -> Step | None:
        """The first step past a corner of the curve: at this limit, or where the corrector has stalled."""
        return None

    def events(self, before: Step, after: Step) -> Iterable[str]:
        """The test functions to locate between two steps."""
        pairs = zip(self.test_names, before.values.tolist(), after.values.tolist())
        return [name for name, old, new in pairs if old * new < 0]

    def confirms(self, name: str, step: Step) -> bool:
        """Whether a located zero is the event that it is named for. A neutral saddle is no Hopf point."""
        return True

    def crossed(self, before: Step, after: Step) -> int:
        """How many eigenvalues or multipliers change side between two steps. Located events must explain them all."""
        return abs(after.unstable - before.unstable)

    def refine(self, step: Step, event: str = "") -> Step | None:
        """The same point on a finer mesh, if there is one, that suits the location of this event."""
        return None

    def edge(self, limit: str, beyond: Step) -> tuple[int, float] | None:
        """If the limit that this step has passed is just a value of one unknown: its index, and that value."""
        return None

    # Between Python and the kernels

    def watch(self, function: Callable[[Any], Step]) -> None:
        """From now on, pass each step that has been observed through this function too."""
        self.watches.append(function)
        self.addresses[OBSERVE], self.batch = _IN_PYTHON, 1

    def watched(self, step: Step) -> Step:
        step = self.observe(step)
        for watch in self.watches:
            step = watch(step)
        return step

    def step(self, words: bytearray) -> Any:
        """The problem's step with these words."""
        step = object.__new__(self.step_type)
        step.words, step.problem = words, self
        return step

    def charge(self) -> None:
        work.spend(self.spent)
        self.spent = 0.0

    def __call__(self, number: int, words: bytearray) -> bytearray:
        return getattr(self, self.callbacks[number])(self.step(words)).words  # type: ignore[no-any-return]

    def __copy__(self) -> Self:
        other = super().__copy__()
        other.identity, other.watches = id(other), copy(self.watches)
        return other


@cache
def _addresses(problem: Any) -> tuple[int, ...]:
    def address(name: str) -> int:
        given = getattr(problem, name)
        if hasattr(given, "kernel"):
            return address_of(given)
        return _NOT_GIVEN if given is getattr(EngineProblem, name) else _IN_PYTHON

    return tuple(map(address, METHODS))


@routine
def call(problem: EngineProblem, number: int, step: Step) -> Step:
    """Call one of the METHODS."""
    address = problem.addresses[number]
    if address == _NOT_GIVEN:
        return step
    return call_python(problem.identity, number, step) if address == _IN_PYTHON else call_kernel(address, problem, step)


@kernel
def _on_a_copy(address: int, problem: EngineProblem, step: Step) -> Step:
    return call_kernel(address, problem, copied(step))


def method(compiled: Any) -> Any:
    """A routine from a problem and a step to a step, as one of the METHODS of a class."""

    def bound(problem: EngineProblem, step: Step) -> Step:
        return _on_a_copy(address_of(compiled), problem, step)

    bound.kernel = compiled.kernel  # type: ignore[attr-defined]
    return bound
