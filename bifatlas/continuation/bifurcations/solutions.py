"""The solutions that bifatlas finds, and the special points among them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import CustomKind, Kind, bifurcation
from bifatlas.continuation.deferred import Deferred
from bifatlas.continuation.doubts import listing
from bifatlas.continuation.flow.multiplicity import multiplicity
from bifatlas.continuation.functions import function_of
from bifatlas.continuation.local import centre, normal_forms
from bifatlas.continuation.local.index import poincare_index
from bifatlas.continuation.orbit import LOG_UNIT, Orbit
from bifatlas.continuation.orbits.floquet import EXACT, divergence, set_multipliers
from bifatlas.errors import InputError
from bifatlas.systems.field import Field, Local
from bifatlas.systems.model import Model

_HYPERBOLIC = 1e-3  # real parts this large are far from any doubt, which saves compiling second derivatives


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Deferred):
    """What all solutions share. `parameters` holds every parameter's value, and overrides those of `model`."""

    model: Model
    parameters: Mapping[str, float]

    @cached_property
    def _field(self) -> Field:
        return Field(self.model.with_parameters(**self.parameters))

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}  # what is cached holds machine code


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Solution):
    """A steady state, with the eigenvalues of its Jacobian by falling real part (conserved totals add none)."""

    state: Mapping[str, float]
    eigenvalues: Array

    @cached_property
    def stability(self) -> str:
        """One of "stable", "unstable", "saddle" and "non-hyperbolic"."""
        real = self.eigenvalues.real
        if not np.isfinite(real).all() or self._neutral.any():
            return "non-hyperbolic"
        return "stable" if real[0] < 0 else "unstable" if real[-1] > 0 else "saddle"

    @cached_property
    def type(self) -> str:
        """The finer type in words, such as "stable focus", "attracting saddle-node", "cusp" or "degenerate"."""
        return centre.classify(*self._local, self._scale)

    @property
    def index(self) -> int:
        """The Poincaré index, in the plane."""
        return poincare_index(self.model.with_parameters(**self.parameters), self.state)

    @property
    def lyapunov_coefficients(self) -> tuple[float, float]:
        """The first and second Lyapunov coefficients of a Hopf point."""
        omega = self.eigenvalues.imag[self._neutral].max(initial=0.0)
        if omega == 0:
            raise InputError(f"Lyapunov coefficients belong to a Hopf point, and this is a {self.type}.")
        return normal_forms.first_lyapunov(*self._local, omega), normal_forms.second_lyapunov(*self._local, omega)

    @cached_property
    def _x(self) -> Array:
        return self._field.restrict(self.state)

    @cached_property
    def _local(self) -> Local:
        return self._field.local(self._x)

    @property
    def _scale(self) -> Array:
        return self._field.scale(self._x)

    @cached_property
    def _neutral(self) -> Array:
        sizes = np.abs(self.eigenvalues)
        if np.all(np.abs(self.eigenvalues.real) > _HYPERBOLIC * sizes.max()) and sizes.max() > _HYPERBOLIC:
            return np.zeros(len(sizes), bool)
        return centre.neutral(self.eigenvalues, *self._local, self._scale)

    def __repr__(self) -> str:
        return f"Equilibrium({listing(self.state)}; {self.stability})"


@dataclass(frozen=True, eq=False, repr=False)
class Cycle(Solution):
    """A periodic orbit. `growth` estimates the logarithm of the size of its largest non-trivial Floquet multiplier."""

    orbit: Orbit
    growth: float

    @property
    def period(self) -> float:
        """The time of one turn."""
        return self.orbit.duration

    @property
    def stable(self) -> bool:
        """Whether every non-trivial multiplier lies inside the unit circle."""
        return self.growth < 0

    @cached_property
    def log_multipliers(self) -> Array:
        """The complex logarithms of `multipliers`, which stay right where these overflow or underflow."""
        system, orbit = self._field, self.orbit
        chart = system.chart(orbit.signs[system.kept])
        units = np.where(orbit.signs[system.kept], LOG_UNIT, system.around(orbit._extremes[:, system.kept]))
        series = np.ascontiguousarray(orbit.series[:, :, system.kept])
        function, logs = function_of(chart, system.inputs(series[0, 0])), np.zeros(system.n, complex)
        if system.n == 2:
            logs[1] = divergence(function, series, orbit.durations)
        else:
            set_multipliers(function, series, orbit.durations, units, EXACT, logs[1:])
        return logs

    @property
    def multipliers(self) -> Array:
        """The Floquet multipliers: first the trivial one, 1, and then the others by falling size."""
        logs = self.log_multipliers
        with np.errstate(over="ignore", invalid="ignore"):
            real = np.exp(logs.real) * np.cos(logs.imag)
            return np.where(logs.imag % np.pi == 0, real, np.exp(logs))

    @property
    def multiplicity(self) -> int | None:
        """In the plane, the order of the displacement function's zero: 1, 2 or 3; None if it cannot be told."""
        return multiplicity(self._field, self.orbit, self.growth)

    def __repr__(self) -> str:
        return f"Cycle(period {self.period:.8g}; {'stable' if self.stable else 'unstable'})"


@dataclass(frozen=True, eq=False, repr=False)
class Connection(Solution):
    """An orbit from one saddle to another, or to itself, cut off very near both."""

    orbit: Orbit
    source: Equilibrium
    target: Equilibrium

    @property
    def homoclinic(self) -> bool:
        """Whether the source is the target."""
        return self.source.state == self.target.state

    def __repr__(self) -> str:
        return f"Connection(from {listing(self.source.state)} to {listing(self.target.state)})"


@dataclass(frozen=True, eq=False, repr=False)
class Point:
    """A special point: a solution at which the dynamics change. `varied` names the parameters that were free.

    A point of kind UZ is a zero of one of the `tests` given to `follow`, and has its `name`.
    """

    kind: Kind | CustomKind
    solution: Solution
    varied: tuple[str, ...] = ()
    name: str = ""

    @property
    def parameters(self) -> Mapping[str, float]:
        """Every parameter's value at the point."""
        return self.solution.parameters

    @cached_property
    def coefficients(self) -> Mapping[str, float]:
        """The normal-form coefficients of a bifurcation of equilibria, such as "omega" and "l1" at a Hopf point."""
        normal_form = bifurcation(self.kind).normal_form
        return normal_form(*self.solution._local) if normal_form and isinstance(self.solution, Equilibrium) else {}

    def __repr__(self) -> str:
        return f"Point({self.name or self.kind}: {listing({name: self.parameters[name] for name in self.varied})})"
