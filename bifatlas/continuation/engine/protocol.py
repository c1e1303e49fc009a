"""The protocol between the engine and a problem. `Problem` is its public part: see docs/extending.md."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.arrays import Array
from bifatlas.continuation.engine import corrector
from bifatlas.continuation.tolerances import ROUND_OFF

CENTRAL_DIFFERENCE = 6e-6  # the cube root of the machine's precision, which balances truncation and round-off
_NO_SPECTRUM = np.zeros(0, complex)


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


class Previous(NamedTuple):
    """The tangent at the step before, and the arclength from there."""

    tangent: Array
    arclength: float


@dataclass(slots=True)
class Step:
    """A point of the curve. `event` names the test function that vanishes here, and the last step has an `ending`."""

    problem: "EngineProblem"
    u: Array
    tangent: Array
    tests: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    spectrum: Array = field(default_factory=lambda: _NO_SPECTRUM)  # eigenvalues, or the logarithms of multipliers
    unstable: int = 0  # how many of those are, if the problem counts them
    event: str | None = None
    ending: str | None = None
    previous: Previous | None = None
    curvature: Array | None = None  # the tangent's derivative, for the predictor
    interpolates: "Step | None" = None  # if set, this step is only an interpolant of that one, on another mesh

    def within(self, problem: "EngineProblem", tangent: Array, curvature: Array | None) -> "Step":
        """The same point, as one of another problem with the same unknowns."""
        known = self.tests, self.limits, self.spectrum, self.unstable
        return Step(problem, self.u, tangent, *known, curvature=curvature)


def within_limits(step: Step) -> bool:
    return min(step.limits.values(), default=0) >= 0


class Problem:
    """A curve F(u) = 0, with one unknown more than equations. Override `residual`; the rest is optional.

    >>> from bifatlas import walk
    >>> class Circle(Problem):
    ...     def residual(self, u):
    ...         return [u[0] ** 2 + u[1] ** 2 - 1]
    ...     def tests(self, u, tangent):
    ...         return {"half": u[0] - 0.5}
    >>> steps = list(walk(Circle(), [1, 0], direction=[0, 1]))
    >>> [round(float(step.u[1]), 6) for step in steps if step.event == "half"], str(steps[-1].ending)
    ([0.866025, -0.866025], 'closed loop')
    """

    scale: ArrayLike = 1.0  # what counts as a large change in each unknown; step lengths are measured in these units
    longest_step = 0.1  # in those units

    def residual(self, u: Array) -> ArrayLike:
        """F(u)."""
        raise NotImplementedError

    def jacobian(self, u: Array) -> ArrayLike:
        """∂F/∂u; by default from central differences."""
        shifts = np.diag(CENTRAL_DIFFERENCE * np.asarray(self.scale, float) * np.ones(len(u)))
        return np.transpose([np.subtract(self.residual(u + e), self.residual(u - e)) / (2 * e.sum()) for e in shifts])

    def tests(self, u: Array, tangent: Array) -> Mapping[str, float]:
        """Test functions by name. Each change of sign is located, and reported as a step's `event`."""
        return {}

    def limits(self, u: Array) -> Mapping[str, float]:
        """Stopping rules by name. The walk ends where one of them turns negative, with its name as the `ending`."""
        return {}


class EngineProblem:
    """All that the engine asks of a curve. This is not public, so it is free to change.

    A problem never changes along its curve: `adapt` gives a new one, so each step keeps the problem that it solves.
    """

    scale: Array  # what counts as a large change in each of the `coordinates`
    weights: Array  # of the unknowns in the norm, which follows the solution
    longest_step = Problem.longest_step
    nominal_angle = 0.15  # between the tangents of successive steps, in radians
    precision = ROUND_OFF  # the share of its size to which a test function can be brought to zero
    crossings: Mapping[str, int] = {}  # how many eigenvalues or multipliers change side at each kind of event
    singular: frozenset[str] = frozenset()  # the events at which another curve crosses, so that `correct` cannot work
    continuous: frozenset[str] = frozenset()  # the test functions that are known to have no poles or jumps
    refined: Mapping[str, float] = {}  # the events that are located on a finer mesh, and to what precision

    # The curve

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """F and ∂F/∂u. A problem that has a corrector of its own does without."""
        raise NotImplementedError

    def correct(self, guess: Array, direction: Array) -> tuple[Array, Array] | None:
        """The solution in the plane through the guess that is normal to the direction, and a tangent on that side.

        With as many equations as unknowns, the solution is an isolated point, and direction and tangent mean nothing.
        """
        return corrector.newton(self.linearise, guess, direction, self.weights)

    def observe(self, u: Array, tangent: Array) -> Step:
        """The step at a solution, with its test functions and limits."""
        raise NotImplementedError

    def next_piece(self, step: Step, limit: str | None) -> Step | None:
        """The first step past a corner of the curve: at this limit, or where the corrector has stalled."""
        return None

    # Step control

    def step_limit(self, step: Step) -> float:
        """The longest step from here."""
        return self.longest_step

    def accepts(self, step: Step) -> bool:
        """Whether a converged step is good enough; if not, a shorter one is tried."""
        return True

    def adapt(self, step: Step) -> Step:
        """The same point, in a problem better fitted to it: with a new mesh, say, or new weights."""
        return step

    # Events

    def events(self, before: Step, after: Step) -> Iterable[str]:
        """The test functions to locate between two steps."""
        return [name for name, value in after.tests.items() if value * before.tests.get(name, 0) < 0]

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

    # Geometry

    def coordinates(self, step: Step) -> Array:
        """Scaled coordinates that tell one point of the curve from another, whatever the mesh."""
        return np.asarray(step.u / self.scale)

    def inner(self, a: Array, b: Array) -> float:
        """The scalar product in which lengths and angles are measured."""
        return float((self.weights * a).dot(self.weights * b))

    def length(self, vector: Array) -> float:
        weighted = self.weights * vector
        return sqrt(weighted.dot(weighted))
