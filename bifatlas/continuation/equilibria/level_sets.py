"""Curves of equilibria on which one more function vanishes: f(z) = 0 and c(z) = 0.

c is a state, at an axis, the bounds or infinity; a switch of the field, at a border collision; a test on a map's
multipliers; or a user's own.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import pi
from typing import Any, Self

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.corrector import pose
from bifatlas.continuation.engine.field_problem import within_domain
from bifatlas.continuation.engine.protocol import Ending, Step
from bifatlas.continuation.equilibria import corners
from bifatlas.continuation.equilibria.steady import SteadyCurve, face_of
from bifatlas.continuation.local import codimension_two
from bifatlas.continuation.local.cycle_forms import Expansion
from bifatlas.continuation.local.multipliers import crossing, off_resonance, pair_crossing
from bifatlas.continuation.tolerances import CENTRAL_DIFFERENCE, ROUND_OFF
from bifatlas.systems.field import Field

_NOISE = 100 * ROUND_OFF  # in a multiplier or a coefficient


class LevelSet(SteadyCurve):
    def condition(self, step: Step) -> tuple[float, Array]:
        """c and its gradient."""
        raise NotImplementedError

    def linearise(self, step: Step) -> Any:
        value, gradient = self.condition(step)
        super().linearise(step)
        pose(self, np.array([value]), gradient, first=self.n)
        return step


class Pinned(LevelSet):
    """One of the model's states has a given value."""

    def __init__(self, field: Field, z: Array, index: int, value: float) -> None:
        super().__init__(field, z, face_of(field, z) & (np.array(field.kept) != index))
        self.index, self.value = index, value
        self.unbound(index)

    @classmethod
    def on_bounds(cls, field: Field, z: Array) -> Self:
        face = field.face_met(field.lifting(z[field.n :]).margins(z[: field.n]))
        return cls(field, z, face % len(field.box[0]), field.box.ravel()[face])

    @classmethod
    def at_infinity(cls, field: Field, z: Array) -> Self:
        """Along an asymptote the parameters have all but stopped, so any far value of the state gives the curve."""
        far = int((np.abs(z[: field.n]) / field.horizon).argmax())
        return cls(field, z, field.kept[far], z[far])

    def condition(self, step: Step) -> tuple[float, Array]:
        state, gradient = self.field.totals.state(self.index, step.u[: self.n], step.u[self.where])
        return state - self.value, gradient


class Borders(LevelSet):
    """A curve of border collisions: one switch of the field is zero."""

    def __init__(self, field: Field, z: Array, switch: int, side: int) -> None:
        super().__init__(field, z)
        self.switch, self.sides[switch] = switch, side
        self.move_to(self.sides)
        self.watch(lambda step: step.noted(limits={f"BC {switch}": 1.0}))

    @classmethod
    def through(cls, field: Field, z: Array) -> Self:
        """The border that z lies on, from the side on which it is an equilibrium with a finite Jacobian."""
        sides, gaps = corners.sides_at(field, z), np.abs(corners.distances(field, z))
        sharp = [corners.differ(*corners.either_side(field, sides, k), z) for k in range(field.switches)]
        switch = int(np.where(sharp, gaps, 1 + gaps).argmin())
        return min((cls(field, z, switch, side) for side in (1, -1)), key=cls._residual)

    def _residual(self) -> float:
        values, jacobian = self.face_system(self.guess)
        sizes = np.abs(jacobian) @ self.field.units(self.guess)
        return float(np.abs(values / sizes).max()) if np.isfinite(sizes).all() else np.inf

    def condition(self, step: Step) -> tuple[float, Array]:
        switches, gradients = self.field.switching(step.u)
        gradients[:, self.held] = 0
        return switches[self.switch], gradients[self.switch]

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

    def value(self, step: Step) -> float:
        return self._test(super().observe(step))

    def observe(self, step: Step) -> Any:
        return within_domain(super().observe(step), self.value)

    def condition(self, step: Step) -> tuple[float, Array]:
        u, value, gradient = step.u, self.value(step), np.zeros(len(step.u))
        for i in np.setdiff1d(np.arange(len(u)), self.held):
            shift = np.eye(len(u))[i] * CENTRAL_DIFFERENCE / step.weights
            forwards, backwards = (way * (self.value(step.moved(u + way * shift, u)) - value) for way in (1, -1))
            # The mean of the two; or at the edge of the function's domain, the one that exists.
            gradient[i] = (np.fmin(forwards, backwards) + np.fmax(forwards, backwards)) / (2 * shift[i])
        return value, gradient


class OnTheCircle(SteadyCurve):
    """What a map's curves of fixed points need for their points of codimension two."""

    def expansion(self, step: Step) -> Expansion:
        return Expansion.at_rest(self.field, step.u[: self.where.stop])

    def events(self, before: Step, after: Step) -> Iterable[str]:
        return codimension_two.clear_of(_NOISE, super().events(before, after), before, after)

    def confirms(self, name: str, step: Step) -> bool:
        return codimension_two.confirms(name, step.spectrum, partial(self.expansion, step))


class Flips(Zeros, OnTheCircle):
    """A map's fixed point has the multiplier -1."""

    def __init__(self, field: Field, z: Array) -> None:
        super().__init__(field, z, lambda step: crossing(step.spectrum, pi))

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        return step.noted(codimension_two.on_doublings(step.spectrum, partial(self.expansion, step)))


class Circles(Zeros, OnTheCircle):
    """A pair of a fixed point's multipliers lies on the unit circle. The curve ends where they become real."""

    singular = frozenset({"NSNS"})

    def __init__(self, field: Field, z: Array) -> None:
        super().__init__(field, z, lambda step: pair_crossing(step.spectrum))

    def observe(self, step: Step) -> Any:
        step = super().observe(step)
        tests = codimension_two.on_tori(step.spectrum, partial(self.expansion, step))
        return step.noted(tests, {Ending.JUNCTION: off_resonance(step.spectrum)})
