"""Branches of cycles, with their folds, period doublings, Neimark-Sacker points and branch points.

The cycle of a forced model or a map is the same problem on a mesh that the clock holds fixed. It has no phase to
choose, and no trivial multiplier. One that winds round an angle's circle ends whole turns from where it starts.
"""

from collections.abc import Iterable
from typing import Any, Self, cast

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.engine.field_problem import TURNS, set_turns
from bifatlas.continuation.engine.protocol import Step, method
from bifatlas.continuation.engine.stepper import beside
from bifatlas.continuation.local.multipliers import doubling_test, fold_test, pairs_on_circle, torus_test
from bifatlas.continuation.native.calls import call_kernel
from bifatlas.continuation.native.kernels import address_of, inner, long_kernel, routine
from bifatlas.continuation.native.lowering import like
from bifatlas.continuation.orbit import MAX_LOG, Orbit, from_orbit
from bifatlas.continuation.orbits import meshes, shapes
from bifatlas.continuation.orbits.collocation import Collocation, sampled, solve
from bifatlas.continuation.orbits.floquet import FAIR, FINE, ROUGH, divergence, set_multipliers
from bifatlas.continuation.orbits.shapes import OrbitStep
from bifatlas.continuation.tolerances import DIFFERENCE, NEWTON, ORBITS
from bifatlas.errors import SolverError
from bifatlas.systems.angles import whole_turns
from bifatlas.systems.field import Field

ABSENT = 1e-12  # of its least scale: a population that stays below this on a cycle is round-off
_STIFF = 300.0  # e-foldings in one interval. Beyond this, a mode survives a whole turn of Gauss collocation.
_COLLAPSED = 0.05  # of the last size. `step_limit` keeps a true cycle above a quarter.
_SMALL = 0.03  # the size below which all of a cycle's multipliers are near those of its Hopf point
_NEARLY_DOUBLE = 0.2  # the first harmonic over the second, of a cycle that nearly goes twice round
_SAME_SIDE = 0.15  # the least share of the first harmonic that one step keeps
# The logarithm of a multiplier that is on the unit circle, as for a band of closed orbits; that is there at a located
# point; that is close to it; that is clear of it; and that is far.
_NOISE, _LOCATED, _CLOSE, _CLEAR, _FAR = NEWTON, 10 * ORBITS, 1e-3, 0.05, 2.0
_STILL, _STEEP = 1e-5, 1e-3  # between these, the sign of the parameter's slope may be noise, as in a canard explosion
_STEEP_IN_THE_PLANE = 0.1  # where only a band of closed orbits makes a branch point
_EITHER_SIDE = 5e-3  # the arclength at which a multiplier is seen to have crossed 1, or only touched it
_TESTS = "LPC", "PD", "NS", "BPC", "BPC turn"


def nearest_to_one(step: Step) -> float:
    """How near to 1 a cycle's multipliers come."""
    return float(min(map(abs, step.spectrum.tolist())))


class CycleStep(OrbitStep):
    accuracy: int = FINE  # of its multipliers
    steepness: float  # on a curve: the slope of its condition across it


class Periodic(Collocation):
    multipliers_at: int  # the address of one of the next two, so that planar models need not compile the second


@routine
def _in_the_plane(problem: Periodic, step: CycleStep) -> CycleStep:
    """On a circle alone, a cycle has no neighbours and no multiplier. It counts as stable."""
    step.spectrum[0] = divergence(problem.f, step.series, step.durations) if problem.n == 2 else -MAX_LOG
    return step


@routine
def _beyond_the_plane(problem: Periodic, step: CycleStep) -> CycleStep:
    pieces = set_multipliers(problem.f, step.series, step.durations, problem.chart_units, step.accuracy, step.spectrum)
    problem.spent += work.of_intervals(2 * pieces, problem.n)
    return step


@long_kernel
def find_multipliers(problem: Periodic, step: CycleStep) -> None:
    """Set the spectrum of a step that has just been expanded."""
    call_kernel(problem.multipliers_at, problem, step)


@routine
def _observe(problem: Periodic, step: CycleStep) -> CycleStep:
    shapes.observe(problem, step)
    find_multipliers(problem, step)
    step.place[problem.n + problem.free] = np.log(step.period)
    step.refused = step.refused or _has_leapt(step)
    if problem.free == 2:
        set_turns(problem, step, len(step.u) - 2)
    else:
        _set_tests(problem, step)
    return step


@inner
def _has_leapt(step: CycleStep) -> bool:
    """A step must not cross a period halving: the branch is mirrored there, so events on both sides would cancel.

    That is where the first Fourier coefficient passes through zero. Nor may it collapse on to the equilibrium within,
    which solves the same equations at every value of the parameter.
    """
    before, overlap, square = step.fundamental, 0.0, 0.0
    for k in range(len(before)):
        overlap, square = overlap + before[k] * step.harmonics[0, k], square + before[k] * before[k]
    return not (overlap >= _SAME_SIDE * square and step.size > _COLLAPSED * step.last_size)


@inner
def _set_tests(problem: Periodic, step: CycleStep) -> None:
    logs, values, last, unstable = step.spectrum, step.values, len(step.u) - 1, 0
    values[0] = values[3] = fold_test(logs)
    if problem.n > 2 or problem.f.segments:
        slope = step.tangent[last] * step.weights[last] if problem.free else 0.0
        values[1], values[2], values[4] = doubling_test(logs), torus_test(logs), slope if abs(slope) > _STILL else 0.0
    for k in range(4):
        values[k] = values[k] if abs(values[k]) > _NOISE else 0.0
    for value in logs:
        unstable += value.real > _NOISE
    step.unstable = unstable


@routine
def _adapt(problem: Periodic, step: CycleStep) -> CycleStep:
    """A mesh breaks the symmetry of a doubling, so a cycle that nearly goes twice round needs a finer one.

    Far from the unit circle, rough multipliers will do.
    """
    harmonics, first, second, margin = step.harmonics, 0.0, 0.0, np.inf
    for k in range(harmonics.shape[1]):
        first, second = first + harmonics[0, k] * harmonics[0, k], second + harmonics[1, k] * harmonics[1, k]
    for value in step.spectrum:
        margin = min(abs(value.real), margin)
    if problem.free == 1:
        step.accurate = margin < _CLOSE
        step.accuracy = ROUGH if margin > _CLEAR else FAIR if margin > _CLOSE else FINE
    nearly_double = step.size < _SMALL if problem.f.segments else first < _NEARLY_DOUBLE * _NEARLY_DOUBLE * second
    return like(step, meshes.adapted(problem, step, problem.tolerance / (10 if nearly_double else 1)))


class Cycles(Periodic):
    """The cycles of a field: a branch if one parameter is free, and a single cycle if none is."""

    periodic = True
    crossings = {"LPC": 1, "BPC": 1, "PD": 1, "NS": 2}
    singular = frozenset({"BPC", "BPC turn"})
    continuous = frozenset(_TESTS)
    # At a fold, the parameter feels only the square of an error.
    refined = {"LPC": 10 * ORBITS} | dict.fromkeys(("BPC", "PD", "NS"), ORBITS / 100)
    locates_events = True
    step_type = CycleStep
    observe, adapt = map(method, (_observe, _adapt))

    def __init__(self, field: Field, signs: Array, rows: Array, extras: Array) -> None:
        n, stiff = field.n, False
        if not (field.planar or field.discrete):
            chart, inputs, decays = field.chart(signs), field.inputs(np.concatenate((rows[0, :n], extras))), []
            for *x, log_duration in rows[: -1 : len(rows) // 6 + 1, : n + 1].tolist():
                inputs[:n] = x
                decays.append(abs(chart.linearise(inputs)[1].trace()) * np.exp(log_duration))
            stiff = sorted(decays)[len(decays) // 2] > _STIFF
        room = np.eye(n + 1, 2 * (n + 1) + len(extras) + 1)
        room[:n, -1] = winding = whole_turns(rows[-1, :n] - rows[0, :n], field.turns)
        fields: dict[str, Any] = {
            "boundary": room,
            "winding": winding,
            "stiff": stiff,
            "multipliers_at": address_of(_in_the_plane if field.planar else _beyond_the_plane),
        }
        super().__init__(field, signs, rows, extras, TURNS if len(extras) == 2 else _TESTS, **fields)
        self.hold(field.invariant & (signs == 0) & (np.abs(rows[:, :n]).max(axis=0) < ABSENT * field.least))

    @classmethod
    def through(cls, field: Field, orbit: Orbit, p: Array) -> Self:
        """The problem on a known cycle's own mesh."""
        signs, series, durations = from_orbit(field.lifting(p), orbit)
        return cls(field, signs, sampled(series, durations), p)

    @property
    def spectrum_size(self) -> int:
        return self.n if self.field.clocked else max(self.n - 1, 1)

    def hold(self, absent: Array) -> None:
        """Keep these variables at zero. Unlike periodicity, that is regular where a population begins to invade."""
        self.absent, self.held, boundary = absent, absent, self.boundary
        for i, held in enumerate([*absent.tolist(), False]):
            boundary[i, self.n + 1 + i] = held - 1

    def orbit(self, step: OrbitStep) -> Orbit:
        if np.count_nonzero(self.absent):  # round-off must not lift a cycle off its invariant face
            step.series[:, :, self.absent] = 0
        return super().orbit(step)

    def _slope(self, step: Step) -> float:
        return float(step.tangent[-1] * step.weights[-1])

    def finer(self, step: Step, event: str = "") -> OrbitStep:
        finer = cast(CycleStep, super().finer(step))
        finer.accuracy = FAIR if event == "LPC" and finer.size > _SMALL else FINE
        return finer

    def events(self, before: Step, after: Step) -> Iterable[str]:
        """A multiplier through 1 is a fold if the branch turns back, and a branch point if it does not.

        The branch also turns back, with the multiplier only touching 1, where it is the side branch of a pitchfork.
        """
        if not (self.locates_events and (names := set(super().events(before, after)))):
            return []
        slopes = [self._slope(step) for step in (before, after)]
        steep = _STEEP_IN_THE_PLANE if self.field.planar else _STEEP
        names -= {"LPC" if min(slopes) > steep or max(slopes) < -steep else "BPC"}
        distance = max(abs(before.tests["LPC"]), abs(after.tests["LPC"]))
        if "LPC" in names or (distance > _FAR and max(map(abs, slopes)) < _STEEP):
            names -= {"BPC turn"}
        if names == {"NS"} and before.unstable == after.unstable:
            return []  # only a neutral saddle
        return sorted(names)

    def crossed(self, before: Step, after: Step) -> int:
        return super().crossed(before, after) if self.locates_events else 0

    def confirms(self, name: str, step: Step) -> bool:
        if name == "NS":
            return pairs_on_circle(step.spectrum, _LOCATED) > 0
        if name != "BPC turn":
            return True
        touches = abs(step.tests["LPC"]) < _CLOSE
        left, right = (beside(step, -_EITHER_SIDE), beside(step, _EITHER_SIDE)) if touches else (None, None)
        if left and right and left.tests["LPC"] * right.tests["LPC"] < 0:
            raise SolverError("This is a fold, and the step has leapt a second multiplier through 1.")
        return touches

    def null_vectors(self) -> Array:
        """At a branch point, two orthonormal directions that span the tangents of both branches.

        One Newton step on a singular system moves almost wholly along its null vector, whatever the residual. Here
        that is a small jump in the boundary condition, and the dense row keeps the step normal to another direction.
        """
        guess = self.guess
        found = [self.any_direction(guess, 2)]
        self.boundary[: self.n, -1] += DIFFERENCE * np.cos(np.arange(1.0, self.n + 1) ** 2) / guess.weights[: self.n]
        for _ in range(2):
            solve(self, moved := guess.moved(guess.u, guess.u), row := found[-1][None], 0 * row, 1)
            found.append((moved.u - guess.u) / guess.length(moved.u - guess.u))
        self.boundary[: self.n, -1] = self.winding
        return np.array(found[1:])
