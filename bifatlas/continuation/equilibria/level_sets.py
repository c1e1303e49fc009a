"""Curves of equilibria on which one more function vanishes: f(z) = 0 and c(z) = 0.

c is a state, at an axis, the bounds or infinity; a switch of the field, at a border collision; or a user's own.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.field_problem import within_domain
from bifatlas.continuation.engine.protocol import CENTRAL_DIFFERENCE, Step
from bifatlas.continuation.equilibria import corners
from bifatlas.continuation.equilibria.steady import SteadyCurve, face_of
from bifatlas.continuation.local import spectrum
from bifatlas.systems.field import Field


class LevelSet(SteadyCurve):
    def condition(self, u: Array) -> tuple[float, Array]:
        """c and its gradient."""
        raise NotImplementedError

    def linearise(self, u: Array) -> tuple[Array, Array]:
        (values, jacobian), (value, gradient) = self.system(u), self.condition(u)
        return np.append(values, value), np.vstack((jacobian, gradient))


class Pinned(LevelSet):
    """One of the model's states has a given value."""

    def __init__(self, field: Field, z: Array, index: int, value: float) -> None:
        super().__init__(field, z, face_of(field, z) & (np.array(field.kept) != index))
        self.index, self.value = index, value
        self._open[:, index] = False

    @classmethod
    def on_bounds(cls, field: Field, z: Array) -> Self:
        face = field.face_met(field.lifting(z[field.n :]).margins(z[: field.n]))
        return cls(field, z, face % len(field.box[0]), field.box.ravel()[face])

    @classmethod
    def at_infinity(cls, field: Field, z: Array) -> Self:
        """Along an asymptote the parameters have all but stopped, so any far value of the state gives the curve."""
        far = int((np.abs(z[: field.n]) / field.horizon).argmax())
        return cls(field, z, field.kept[far], z[far])

    def condition(self, u: Array) -> tuple[float, Array]:
        state, gradient = self.field.totals.state(self.index, u[: self.n], u[self.where])
        return state - self.value, gradient


class Borders(LevelSet):
    """A curve of border collisions: one switch of the field is zero."""

    def __init__(self, field: Field, z: Array, switch: int, side: int) -> None:
        super().__init__(field, z)
        self.switch, self.sides[switch] = switch, side
        self.field = field.piece(self.sides)

    @classmethod
    def through(cls, field: Field, z: Array) -> Self:
        """The border that z lies on, from the side on which it is an equilibrium with a finite Jacobian."""
        sides, gaps = corners.sides_at(field, z), np.abs(corners.distances(field, z))
        sharp = [corners.differ(*corners.either_side(field, sides, k), z) for k in range(field.switches)]
        switch = int(np.where(sharp, gaps, 1 + gaps).argmin())
        return min((cls(field, z, switch, side) for side in (1, -1)), key=cls._residual)

    def _residual(self) -> float:
        values, jacobian = self.system(self.guess)
        sizes = np.abs(jacobian) @ self.field.units(self.guess)
        return float(np.abs(values / sizes).max()) if np.isfinite(sizes).all() else np.inf

    def condition(self, u: Array) -> tuple[float, Array]:
        switches, gradients = self.field.switching(u)
        gradients[:, self._held] = 0
        return switches[self.switch], gradients[self.switch]

    def limits(self, u: Array) -> dict[str, float]:
        return super().limits(u) | {f"BC {self.switch}": 1.0}

    def next_piece(self, step: Step, limit: str | None) -> Step | None:
        """Past another switch, this one may make no corner any more."""
        if not (found := super().next_piece(step, limit)):
            return None
        assert isinstance(found.problem, Borders)
        pieces = corners.either_side(self.field, found.problem.sides, self.switch)
        return found if corners.differ(*pieces, found.u) else None


class Zeros(LevelSet):
    """Any test function of the step vanishes. Its gradient comes from differences."""

    turns_corners = False

    def __init__(self, field: Field, z: Array, test: Callable[[Step], float]) -> None:
        super().__init__(field, z)
        self._test = test

    def value(self, u: Array) -> float:
        return self._test(Step(self, u, 0 * u, spectrum=spectrum.eigenvalues(self.jacobian(u))))

    def inspect(self, u: Array, tangent: Array) -> Step:
        return within_domain(super().inspect(u, tangent), self.value)

    def condition(self, u: Array) -> tuple[float, Array]:
        value, gradient = self.value(u), np.zeros(len(u))
        for i in np.setdiff1d(np.arange(len(u)), self._held):
            shift = np.eye(len(u))[i] * CENTRAL_DIFFERENCE / self.weights
            forwards, backwards = self.value(u + shift) - value, value - self.value(u - shift)
            # The mean of the two; or at the edge of the function's domain, the one that exists.
            gradient[i] = (np.fmin(forwards, backwards) + np.fmax(forwards, backwards)) / (2 * shift[i])
        return value, gradient
