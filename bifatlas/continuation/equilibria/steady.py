"""What all curves of equilibria share.

Where x' = x·g, an equilibrium has either x = 0 or g = 0. Each choice, a *face*, is solved as a system of its own. That
system stays regular where a branch meets an axis, and at points such as a degenerate origin.
"""

from copy import copy
from itertools import compress
from typing import Self

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.engine.corrector import null_direction
from bifatlas.continuation.engine.field_problem import FieldProblem
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.engine.stepper import corrected
from bifatlas.continuation.equilibria import corners
from bifatlas.continuation.local import spectrum
from bifatlas.systems.field import Field

_ELSEWHERE = 0.4137  # a place in the window that is unlikely to be special
# Gauss-Newton from afar: its iterations, its longest step, how far it may stray from the window, and when it is near.
_ITERATIONS, _DAMPED, _ASTRAY, _NEAR = 25, 0.3, 0.2, 1e-6


def face_of(field: Field, z: Array) -> Array:
    """The variables that are held at zero.

    They are those that factor out and those in which the field is singular; or all, at an ever degenerate origin.
    """
    n = field.n
    zero, (values, jacobian) = z[:n] == 0, field.linearise(z[: n + len(field.p)])
    if zero.all() and not values.any() and np.isfinite(jacobian).all():
        elsewhere = field.linearise(np.append(np.zeros(n), field.axes.value(np.full(len(field.p), _ELSEWHERE))))
        if not (elsewhere[0].any() or any(np.linalg.det(each[:, :n]) for each in (jacobian, elsewhere[1]))):
            return np.asarray(zero)
    return np.asarray(zero & field.invariant & ((field.powers > 0) | ~np.isfinite(jacobian[:, :n]).all(axis=0)))


class Steady(FieldProblem):
    """The equilibria of one face, on one smooth piece of the field. u is z = [x, p], and then any further unknowns.

    Subclasses add test functions, or the equations of a bifurcation.
    """

    turns_corners = True  # unless the equations hold derivatives, which jump there

    def __init__(self, field: Field, u: Array, face: Array | None = None) -> None:
        self.n, self.where = field.n, slice(field.n, field.n + len(field.free))
        self.sides = corners.sides_at(field, u[: self.where.stop])
        self.field = field = field.piece(self.sides)
        self.face = face_of(field, u) if face is None else face
        self._held = np.flatnonzero(self.face)
        self._open = np.ones(field.box.shape, bool)  # the faces of the bounds through which the curve could leave
        self._open[:, np.array(field.kept)[self._held]] = False
        self.scale = np.concatenate((field.units(u), np.ones(len(u) - self.where.stop)))
        self._fit(u)

    def _fit(self, u: Array) -> None:
        """Set whatever follows the solution along the curve."""
        self.guess, self.weights = u, 1 / np.concatenate((self.field.units(u), self.scale[self.where.stop :]))

    def fitted(self, u: Array) -> Self:
        other = copy(self)
        other._fit(u)
        return other

    def adapt(self, step: Step) -> Step:
        return self.fitted(step.u).adopt(step)

    def inputs(self, u: Array) -> Array:
        return np.concatenate((u[: self.where.stop], self.field.constants))

    def system(self, u: Array) -> tuple[Array, Array]:
        """The face's equations, and their derivatives with respect to [x, p]."""
        values, jacobian = self.field.deflated.linearise(self.inputs(u))
        if len(held := self._held):
            values[held], jacobian[held], jacobian[:, held] = u[held], 0, 0
            jacobian[held, held] = 1
        return values, jacobian

    def linearise(self, u: Array) -> tuple[Array, Array]:
        return self.system(u)

    def hessian(self, u: Array, v: Array) -> Array:
        """B(v, ·): the derivative along v of the Jacobian of `system`."""
        matrix = self.field.deflated.form(2, self.inputs(u))(v)
        matrix[self._held], matrix[:, self._held] = 0, 0
        return matrix

    def jacobian(self, u: Array) -> Array:
        """∂f/∂x of the field itself, which decides stability."""
        return self.field.plain.linearise(self.inputs(u))[1][:, : self.n]

    def inspect(self, u: Array, tangent: Array) -> Step:
        step = Step(self, u, tangent, limits=self.limits(u), spectrum=spectrum.eigenvalues(self.jacobian(u)))
        step.tests = self.tests(step)
        return step

    def tests(self, step: Step) -> dict[str, float]:
        return self.turning_tests(step.tangent)

    def limits(self, u: Array) -> dict[str, float]:
        margins = self.field.lifting(u[self.where]).margins(u[: self.n])
        inside = min(compress(margins.tolist(), self._open.ravel().tolist()), default=1.0)
        limits = self.common_limits(u, inside, u[: self.n])
        return limits | corners.limits(self.field, self.sides, u[: self.where.stop]) if len(self.sides) else limits

    def next_piece(self, step: Step, limit: str | None) -> Step | None:
        """The curve on the next piece of the field, if it carries on from this step. A true corner is the event BC."""
        if (k := corners.switch_of(limit)) is None:
            return None
        z, other = step.u[: self.where.stop], copy(self)
        other.sides, normal = corners.across(self.field, self.sides, k, z, step.tangent[: len(z)])
        other.field, normal = self.field.piece(other.sides), np.pad(normal, (0, len(step.u) - len(z)))
        sharp = corners.differ(self.field, other.field, z)
        if sharp and not self.turns_corners:
            return None
        guess = step.u + corners.INSIDE * normal
        found = corrected(other.fitted(guess), guess, normal)
        if not found or self.length(found.u - step.u) > corners.JOINED:
            return None
        found.event = "BC" if sharp and len(self.field.free) == 1 else None
        return found

    def start(self) -> Step | None:
        if (direction := null_direction(self.linearise, self.guess, self.weights)) is None:
            return None
        direction[self._held] = 0
        return corrected(self, self.guess, direction)

    def start_from_afar(self) -> Step | None:
        """The step that damped Gauss-Newton reaches from `guess`, wherever that is."""
        u = self.guess
        for _ in range(_ITERATIONS):
            values, jacobian = self.linearise(u)
            if not np.isfinite(jacobian.sum() + values.sum()) or self.field.window_margin(u[self.where]) < -_ASTRAY:
                return None
            units = self.field.units(u)
            largest = np.abs(jacobian * units).max(axis=1) + TINY
            change = np.linalg.lstsq(jacobian * units / largest[:, None], -values / largest)[0]
            change[self._held] = 0
            u = u + change * min(1, _DAMPED / (np.abs(change).max() + TINY)) * units
            if np.abs(change).max() < _NEAR:
                return self.fitted(u).start()
        return None


class SteadyCurve(Steady):
    """Steps short enough that Hermite's cubic through them draws the curve to about 1e-7 of the window."""

    longest_step = 0.05
    nominal_angle = 0.08

    @classmethod
    def through(cls, field: Field, z: Array) -> "SteadyCurve":
        """The problem of the curve on which z lies."""
        return cls(field, z)


def steady(step: Step) -> Steady:
    """The problem of a step that is known to be an equilibrium."""
    assert isinstance(step.problem, Steady)
    return step.problem
