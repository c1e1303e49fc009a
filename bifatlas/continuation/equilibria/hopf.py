"""Hopf points, where ∂f/∂x has a pair ±iω; and the generalised Hopf, zero-Hopf and Hopf-Hopf points on their curves.

The defining equation is λ₁ + λ₂ = 0 for the critical pair: the trace on its invariant plane. Unlike either eigenvalue,
that is smooth through a Bogdanov-Takens point, where the curve ends as λ₁λ₂ = ω² falls to zero. With bases V and W of
the right and left planes, Wᵀ·V = I, its gradient is w₁·B(v₁, ·) + w₂·B(v₂, ·).
"""

from math import hypot, isfinite, tanh
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgees, dgesv

from bifatlas.arrays import Array
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.engine.stepper import corrected, fully_adapted
from bifatlas.continuation.equilibria.folds import is_nilpotent
from bifatlas.continuation.equilibria.steady import SteadyCurve
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.local.normal_forms import first_lyapunov
from bifatlas.continuation.tolerances import DIFFERENCE, EQUILIBRIA
from bifatlas.systems.field import Field

_SAME_PAIR = 1e-3  # a frequency that moves by less than this share of itself has not been mistaken
_ZERO = 10 * EQUILIBRIA  # of an eigenvalue at a located point, as a share of the frequency
_APPROACH = 0.8  # the share of the way to a Bogdanov-Takens point that one step goes
_BESIDE_BT = 1e-4  # the arclength at which that approach ends, and at which a curve from such a point starts


def hopf_test(step: Step) -> float:
    """On a branch: the determinant of the bialternate product, which is that of all sums λᵢ + λⱼ."""
    return spectrum.pair_test(step.spectrum)


def generalised_hopf_test(step: Step, zero: float) -> float:
    """On a Hopf curve: l₁, times factors that take away its poles: at Bogdanov-Takens points, and where `zero` is."""
    problem = step.problem
    assert isinstance(problem, Hopf)
    if not ((square := problem.squared_frequency(step.spectrum)) > 0 and len(problem.field.free) == 2):
        return 0.0
    l1 = first_lyapunov(*problem.field.local(step.u), np.sqrt(square))
    factor = square**1.5 * (tanh(zero / max(problem.highest, square**0.5)) if zero else -1)
    return float(l1 * factor) if isfinite(l1) else 0.0


def zero_hopf_test(others: Array) -> float:
    """On a Hopf curve: the product of the other real eigenvalues."""
    return spectrum.signed_least([value.real for value in others.tolist() if not value.imag])


def hopf_hopf_test(others: Array) -> float:
    """On a Hopf curve: `hopf_test` for the other eigenvalues."""
    return spectrum.pair_test(others)


def _others(step: Step) -> Array:
    assert isinstance(step.problem, Hopf)
    return step.problem.split(step.spectrum)[1]


class Hopf(SteadyCurve):
    """The curve on which the pair of eigenvalues nearest to ±iω stays imaginary."""

    turns_corners = False

    def __init__(self, field: Field, z: Array, omega: float) -> None:
        self.omega = self.first_omega = self.highest = omega
        super().__init__(field, z)

    @classmethod
    def through(cls, field: Field, z: Array) -> Self:
        return cls(field, z, spectrum.frequency(spectrum.eigenvalues(field.local(z).jacobian)))

    def adapt(self, step: Step) -> Step:
        other = self.fitted(step.u)
        other.omega = _frequency(step)
        other.highest = max(self.highest, other.omega)
        return other.adopt(step)

    def split(self, values: Array) -> tuple[Array, Array]:
        """The critical pair, and the other eigenvalues."""
        ordered = np.array(sorted(values.tolist(), key=lambda value: hypot(value.real, abs(value.imag) - self.omega)))
        return ordered[:2], ordered[2:]

    def squared_frequency(self, values: Array) -> float:
        return float(self.split(values)[0].prod().real)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        (values, jacobian), matrix = self.system(u), self.jacobian(u)
        trace, right, left = (matrix.trace(), np.eye(2), np.eye(2)) if self.n == 2 else self._critical_plane(matrix)
        B = self.field.plain.form(2, self.inputs(u))
        gradient = left[0] @ B(right[:, 0]) + left[1] @ B(right[:, 1])
        gradient[self._held] = 0
        return np.append(values, trace), np.vstack((jacobian, gradient))

    def _critical_plane(self, matrix: Array) -> tuple[float, Array, Array]:
        """The trace on it, V and Wᵀ: from Schur forms that put the critical pair first."""
        pair, others = self.split(spectrum.eigenvalues(matrix))
        if not np.isfinite(pair).all():
            return np.nan, np.eye(self.n, 2), np.eye(2, self.n)
        ordered, scale = [*pair.tolist(), *others.tolist()], 1 / self.weights[: self.n]

        def critical(real: float, imaginary: float) -> bool:
            gaps: list[float] = [abs(value - complex(real, imaginary)) for value in ordered]
            return min(gaps[:2]) <= min(gaps[2:])

        balanced = matrix * scale / scale[:, None]
        right, left = (dgees(critical, m, sort_t=1)[4][:, :2] for m in (balanced, balanced.T))
        return pair.sum().real, scale[:, None] * right, dgesv(left.T @ right, left.T)[2] / scale

    def inspect(self, u: Array, tangent: Array) -> Step:
        step = super().inspect(u, tangent)
        step.limits = {**step.limits, "BT": self.squared_frequency(step.spectrum)}
        return step

    def tests(self, step: Step) -> dict[str, float]:
        others = _others(step)
        zero = zero_hopf_test(others)
        return super().tests(step) | {"ZH": zero, "HH": hopf_hopf_test(others), "GH": generalised_hopf_test(step, zero)}

    def confirms(self, name: str, step: Step) -> bool:
        if name == "HH":
            return spectrum.frequency(_others(step)) > 0
        if name == "BT":
            return is_nilpotent(step)
        return name != "GH" or bool(np.all(np.abs(_others(step)) > _ZERO * self.highest))

    def accepts(self, step: Step) -> bool:
        """The pair must not have been mistaken for another."""
        moved = abs(_frequency(step) - self.omega)
        return bool(np.all(np.abs(_others(step) - 1j * self.omega) > 2 * moved) or moved < _SAME_PAIR * self.omega)

    def step_limit(self, step: Step) -> float:
        """Close in on a Bogdanov-Takens point by stages: l₁ has no value beyond it, so a zero could be missed."""
        square, ahead = step.limits["BT"], spectrum.eigenvalues(self.jacobian(step.u + DIFFERENCE * step.tangent))
        fall = square - self.squared_frequency(ahead)
        distance = DIFFERENCE * square / fall if fall > 0 else np.inf
        return min(self.longest_step, _APPROACH * distance if distance > _BESIDE_BT else 10 * _BESIDE_BT)


class TunedHopf(Hopf):
    """A Hopf curve whose one event is at the frequency with which it was made."""

    def tests(self, step: Step) -> dict[str, float]:
        return self.turning_tests(step.tangent) | {"H": self.squared_frequency(step.spectrum) - self.first_omega**2}


def _frequency(step: Step) -> float:
    return float(np.sqrt(max(step.limits["BT"], 0)))


def hopf_from_bogdanov_takens(field: Field, z: Array) -> Step | None:
    """A first step along the Hopf curve. The other way, the curve is one of neutral saddles."""
    if not (at := Hopf(field, z, 0.0).start()):
        return None
    steps = [corrected(at.problem, at.u + h * at.tangent, h * at.tangent) for h in (_BESIDE_BT, -_BESIDE_BT)]
    return next((fully_adapted(step) for step in steps if step and step.limits["BT"] > 0), None)
