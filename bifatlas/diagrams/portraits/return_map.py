"""The Poincaré return map of a planar model, on a ray from an equilibrium."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.solutions import Equilibrium, Point
from bifatlas.continuation.doubts import Doubt, Unresolved, doubt, listing
from bifatlas.continuation.flow.section import Section
from bifatlas.diagrams.caveats import caveats
from bifatlas.errors import InputError
from bifatlas.hooks import hook
from bifatlas.systems.expressions.checks import brief, check_member

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOLERANCE = 2e-5  # of the integration: finer than a portrait's, as the displacement is a small difference
_TOUCHING = 1e-9  # a relative displacement that cannot be told from zero
_SAME_CYCLE, _DIP_LOCATED, _ZERO_LOCATED = 1e-5, 1e-7, 1e-12  # relative distances; a minimum is located less well
# Shares of the ray at which the end of the map's domain is sought: over decades, and then between two trials.
_FIRST_TRIALS, _CLOSER_TRIALS = np.geomspace(1e-6, 1, 60), np.linspace(0, 1, 33)
_draw_return_map: Callable[..., "Axes"] = hook("draw_return_map")


class ReturnMap:
    """The map P from a distance s along the ray to the distance at which the orbit next comes round to the ray.

    Call it with a distance, or an array of them, in the units of the variable `along`. It gives NaN where the orbit
    does not come round within the bounds.
    """

    def __init__(self, equilibrium: Equilibrium, along: str) -> None:
        self.equilibrium, self.along = equilibrium, along

    def __call__(self, s: ArrayLike) -> Array:
        try:
            distances = np.asarray(s, float)
        except (TypeError, ValueError):
            raise InputError(f"A distance is a number or an array of numbers, not {brief(s)}.") from None
        if np.any(distances < 0):
            raise InputError(f"Distances along the ray are not negative, and got {np.nanmin(distances):.6g}.")
        images: Array = np.reshape([self._image(each) for each in distances.ravel().tolist()], distances.shape)[()]
        return images

    def displacement(self, s: ArrayLike) -> Array:
        """P(s) - s: positive where orbits spiral outwards, and zero on a cycle."""
        moved: Array = self(s) - np.asarray(s, float)
        return moved

    @property
    def fixed_points(self) -> list[float]:
        """The distances at which cycles cross the ray, from the innermost outwards."""
        return list(self._cycles)

    @property
    def unresolved(self) -> list[Unresolved]:
        """What could not be settled."""
        band = [doubt(Doubt.BAND, "Closed orbits seem to fill a band; none is listed.")] * self._search[1]
        return caveats(self.equilibrium._field) + band

    def plot(self, ax: "Axes | None" = None, *, displacement: bool = True) -> "Axes":
        """Draw the displacement, or else the map against the diagonal, on `ax` or a new figure. Return the axes."""
        return _draw_return_map(self, ax, displacement)

    def __repr__(self) -> str:
        lines = [f"Return map along {self.along} from the equilibrium at {listing(self.equilibrium.state)}"]
        lines += [f"s = {s:.8g}: {stability} cycle" for s, stability in self._cycles.items()] or ["no fixed point"]
        return "\n  ".join(lines + [f"unresolved: {doubt}" for doubt in self.unresolved])

    def __reduce__(self) -> tuple[type, tuple[Equilibrium, str]]:
        return ReturnMap, (self.equilibrium, self.along)  # what is cached holds machine code

    @cached_property
    def _section(self) -> Section:
        field, x = copy(self.equilibrium._field), self.equilibrium._x
        field.powers = np.where(x < 0, 0, field.powers)  # the logarithm of a negative variable would turn the ray round
        return Section(field, x, field.kept.index(field.model.variables.index(self.along)), _TOLERANCE)

    def _radius(self, s: float) -> float:
        """A distance in the section's chart, which is logarithmic for a population."""
        logarithmic = self._section.flow.signs[self._section.axis]
        return float(np.log1p(s / self.equilibrium.state[self.along])) if logarithmic else s

    def _distance(self, radius: float) -> float:
        logarithmic = self._section.flow.signs[self._section.axis]
        return float(np.expm1(radius) * self.equilibrium.state[self.along]) if logarithmic else radius

    def _image(self, s: float) -> float:
        if s == 0:
            return 0.0
        radius = self._radius(s)
        return self._distance(self._section.image(radius)) if radius <= self._section.length else np.nan

    @cached_property
    def _reach(self) -> float:
        """The greatest distance from which an orbit was seen to return; 0 if none does."""
        low, high = 0.0, self._distance(max([self._section.near, *(1.5 * radius for radius, _ in self._search[0])]))
        for shares in (_FIRST_TRIALS, *[_CLOSER_TRIALS] * 4):
            trials = low + (high - low) * shares
            if len(returned := np.flatnonzero(np.isfinite(self(trials)))):
                low, high = trials[returned[-1]], trials[min(returned[-1] + 1, len(trials) - 1)]
        return float(low)

    @cached_property
    def _search(self) -> tuple[list[tuple[float, int]], bool]:
        return self._section.cycles() if self._section.length > 0 else ([], False)

    @cached_property
    def _cycles(self) -> dict[float, str]:
        """The stability of the cycle at each fixed point."""
        crossings, band = self._search
        found = [(self._distance(radius), "stable" if sense > 0 else "unstable") for radius, sense in crossings]
        cycles: dict[float, str] = {}
        for s, stability in found + ([] if band else self._close_ones()):
            if all(abs(s / known - 1) > _SAME_CYCLE for known in cycles):
                cycles[s] = stability
        return dict(sorted(cycles.items()))

    def _close_ones(self) -> list[tuple[float, str]]:
        """The fixed points where the displacement only just reaches zero: a double cycle, or two that nearly meet."""
        grid = np.linspace(0, self._reach, 101)[1:]
        moved, found = self.displacement(grid), []
        for a, b, three in zip(grid, grid[2:], np.lib.stride_tricks.sliding_window_view(moved, 3)):
            sign = np.sign(three[0])
            before, middle, after = sign * three
            if not (before > middle <= after and min(before, after) > _TOUCHING * b):
                continue
            dip = minimize_scalar(
                lambda s, sign=sign: sign * self.displacement(s), bounds=(a, b), options={"xatol": _DIP_LOCATED * b}
            )
            if abs(dip.fun) < _TOUCHING * dip.x:
                found.append((float(dip.x), "semi-stable"))
            elif dip.fun < 0:
                pair = (brentq(self.displacement, *ends, xtol=_ZERO_LOCATED * b) for ends in ((a, dip.x), (dip.x, b)))
                found += zip(pair, ("stable", "unstable")[:: int(sign)])
        return found


def return_map(equilibrium: Equilibrium | Point, along: str | None = None) -> ReturnMap:
    """The return map of a planar model, on the ray from an equilibrium along which the variable `along` increases.

    By default that is the first variable.

    >>> from bifatlas import Model, portrait
    >>> rates = {"x": "x - 9*y - x*(x**2 + y**2)", "y": "9*x + y - y*(x**2 + y**2)"}
    >>> [origin] = portrait(Model(rates, bounds={"x": (-2, 2), "y": (-2, 2)})).equilibria
    >>> [round(s, 8) for s in return_map(origin).fixed_points]
    [1.0]
    """
    centre = equilibrium.solution if isinstance(equilibrium, Point) else equilibrium
    if not isinstance(centre, Equilibrium):
        raise InputError(f"return_map takes an equilibrium, such as one of a portrait's, not {brief(centre)}.")
    names = [centre.model.variables[i] for i in centre._field.kept]
    if centre.model.discrete:
        raise InputError("The return map on a ray belongs to a flow, and this model is a map.")
    if len(names) != 2:
        raise InputError(f"The return map on a ray needs a planar model, and this one has {len(names)} states.")
    return ReturnMap(centre, names[0] if along is None else check_member("independent variable", along, names))
