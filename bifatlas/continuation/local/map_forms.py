"""Normal-form coefficients at the bifurcations of a map's fixed points and cycles.

They are those of the map over one whole cycle, with Jacobian A and higher derivatives B and C. The critical eigenvector
q has unit length, and p·q = 1 for the left one. See Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from math import nan

import numpy as np

from bifatlas.arrays import Array
from bifatlas.systems.field import Local


class Composite:
    """The Taylor expansion of a map over a cycle, from those of its increment at each iterate, by the chain rule."""

    def __init__(self, increments: Sequence[Local]) -> None:
        self.identity = np.eye(len(increments[0].jacobian))
        self._steps = [(self.identity + jacobian, forms(2), forms(3)) for jacobian, forms in increments]
        self.A = reduce(lambda product, step: step[0] @ product, self._steps, self.identity)

    def B(self, u: Array, v: Array) -> Array:
        return self._jets(u, v, 0 * u)[0]

    def C(self, u: Array, v: Array, w: Array) -> Array:
        return self._jets(u, v, w)[1]

    def _jets(self, u: Array, v: Array, w: Array) -> tuple[Array, Array]:
        uv = uw = vw = uvw = 0 * (u + v + w)
        for A, B, C in self._steps:
            uvw = A @ uvw + B(u, vw) + B(v, uw) + B(w, uv) + C(u, v, w)
            uv, uw, vw = A @ uv + B(u, v), A @ uw + B(u, w), A @ vw + B(v, w)
            u, v, w = A @ u, A @ v, A @ w
        return uv, uvw

    def mode(self, distance: Callable[[Array], Array]) -> tuple[complex, Array, Array]:
        """The multiplier that is nearest by this measure, with q and p."""
        values, vectors = np.linalg.eig(self.A)
        k = int(distance(values).argmin())
        return values[k], vectors[:, k], np.linalg.inv(vectors)[k]

    def resolved(self, multiplier: complex, vector: Array) -> Array:
        """(multiplier·I - A)⁻¹·vector"""
        return np.linalg.solve(multiplier * self.identity - self.A, vector)


def fold(f: Composite) -> dict[str, float]:
    """w ↦ w + a w²"""
    _, q, p = f.mode(lambda values: np.abs(values - 1))
    return {"a": float((p @ f.B(q, q)).real) / 2}


def flip(f: Composite) -> dict[str, float]:
    """w ↦ -w + c w³. The doubled cycle is born stable where c > 0."""
    _, q, p = f.mode(lambda values: np.abs(values + 1))
    return {"c": float((p @ (f.C(q, q, q) + 3 * f.B(q, f.resolved(1, f.B(q, q))))).real) / 6}


def neimark_sacker(f: Composite) -> dict[str, float]:
    """w ↦ exp(iθ) w (1 + d |w|²), with l1 = Re d. The invariant circle is born stable where l1 < 0."""
    mu, q, p = f.mode(lambda values: np.where(values.imag > 0, np.abs(np.abs(values) - 1), np.inf))
    mean, double = f.resolved(1, f.B(q, q.conj())), f.resolved(mu**2, f.B(q, q))
    d = p @ (f.C(q, q, q.conj()) + 2 * f.B(q, mean) + f.B(q.conj(), double)) / (2 * mu)
    return {"theta": float(np.angle(mu)), "l1": float(d.real) if mu.imag else nan}


_FORMS = {"LP": (fold, ["a"]), "PD": (flip, ["c"]), "NS": (neimark_sacker, ["theta", "l1"])}


def coefficients(kind: str, increments: Sequence[Local]) -> dict[str, float]:
    """Those of this kind of point. They are NaN where they do not exist, as at a strong resonance."""
    if kind not in _FORMS:
        return {}
    form, names = _FORMS[kind]
    try:
        with np.errstate(all="ignore"):
            return form(Composite(increments))
    except np.linalg.LinAlgError:
        return dict.fromkeys(names, nan)
