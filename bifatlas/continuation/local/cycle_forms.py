"""Normal-form coefficients at the bifurcations of cycles, and of a map's fixed points.

They are those of the map that goes once round: w ↦ G(w) on its centre manifold x = H(w). Each order of H solves the
variational equation h' = Ah + r along the cycle, with h(T) = μh(0) for a product μ of the critical multipliers; and G
takes up what cannot be solved for. See Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4. In an autonomous
flow, the time of a turn stretches by 1 + s(w) too, which is one more unknown wherever μ = 1.
"""

from collections.abc import Callable
from functools import cache
from math import nan, pi
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from bifatlas.arrays import TINY, Array
from bifatlas.continuation import basis, work
from bifatlas.continuation.basis import RADAU
from bifatlas.continuation.orbit import LOG_UNIT, from_chart, joined
from bifatlas.systems.field import Field

_MOST_PIECES = 6  # of an interval. Each spans an e-folding at most, but for stiff modes, which need only be damped.
_STEPS, _FACTORISATIONS = 3, 6  # what one coefficient costs, as `work` counts
_NO_UNFOLDING = 1e-4  # the share of its terms that is left of a sum that cancels
_PARALLEL = 1e-2  # the cosine between the right and left vectors of a double multiplier that has only one of each


class _Rule(NamedTuple):
    """A Runge-Kutta method."""

    c: Array
    a: Array
    b: Array


_EULER = _Rule(np.zeros(1), np.zeros((1, 1)), np.ones(1))  # of a map's increment
_RADAU = _Rule(RADAU.nodes[1:], np.linalg.inv(RADAU.derivative[:, 1:]), RADAU.weights)


class Mode(NamedTuple):
    """A multiplier's eigenfunction, of size 1 in the scales; and the projection of a source on it."""

    v: Array
    s: complex
    along: Callable[[Array], complex]
    norm: float  # |v(0)|, in the model's own units
    cosine: float  # between the right and the left eigenvector
    starts: Array  # v at the start of each piece, and at the end


class Expansion:
    """The field's derivatives along a cycle. Functions of time are held by piece, stage and variable."""

    def __init__(
        self, field: Field, signs: Array, series: Array, durations: Array, p: Array, most: int = _MOST_PIECES
    ) -> None:
        self.field, self.signs, self.jets, self.n = field, signs, field.chart(signs), field.n
        self.rule = _EULER if field.discrete else _RADAU
        counts, starts = np.ones(len(durations), int), np.cumsum(durations) - durations

        def inputs(j: Array, shares: Array) -> Array:
            rows = np.tile(field.inputs(np.append(series[0, 0], p)), (*shares.shape, 1))
            rows[..., : self.n] = basis.series(shares) @ series[j]
            if field.forced:
                unit, k = np.floor(starts + durations / 2)[j, None], self.n + len(p)
                rows[..., k] = unit % field.segments
                rows[..., k + 1] = starts[j, None] + shares * durations[j, None] - unit
            return rows

        if not field.discrete:
            A = self.jets.along(inputs(np.arange(len(counts)), np.full((len(counts), 1), 0.5)))[:, 0, :, 1 : self.n + 1]
            rates = np.sqrt(np.abs(np.einsum("jik,jki->j", A, A)))  # of the size of the eigenvalues, in any units
            counts = np.clip(np.nan_to_num(np.ceil(rates * durations)), 1, most).astype(int)
        j = np.repeat(np.arange(len(counts)), counts)
        first = np.arange(len(j)) - (np.cumsum(counts) - counts)[j]
        self.inputs = inputs(j, (first[:, None] + self.rule.c) / counts[j, None])
        table, self.h = self.jets.along(self.inputs), (durations / counts)[j]
        self.f, self.A, self.f_p = table[..., 0], table[..., 1 : self.n + 1], table[..., self.n + 1 :]
        states = from_chart(self.inputs[..., : self.n], signs)
        self.units = np.where(signs, LOG_UNIT, field.around(states.reshape(-1, self.n)))
        self._stretch = np.where(signs, states[-1, -1], 1)  # of the chart, where the cycle starts
        self.forms = cache(lambda order: self.jets.forms_along(order, self.inputs, self.n))

        work.spend(_STEPS * work.STEP + work.of_intervals(_FACTORISATIONS * len(j), self.n))
        size = len(self.rule.c) * self.n
        steps = np.einsum("j,st,jtik->jsitk", self.h, self.rule.a, self.A).reshape(-1, size, size)
        self._inverse = np.linalg.inv(np.eye(size) - steps)
        self._spread = self._inverse.reshape(len(j), -1, self.n, len(self.rule.c), self.n).sum(axis=3)
        self._transfers = np.eye(self.n) + np.einsum("j,s,jsik->jik", self.h, self.rule.b, self.A @ self._spread)

    @classmethod
    def at_rest(cls, field: Field, z: Array) -> "Expansion":
        """A map's fixed point is a cycle of one iterate."""
        return cls(field, np.zeros(field.n), joined(np.tile(z[: field.n], (2, 1))), np.ones(1), z[field.n :])

    @property
    def is_smooth(self) -> bool:
        """Whether the cycle crosses no corner of the field, where derivatives would leave out what matters."""
        if self.field.discrete or not self.field.switches:
            return True
        z = self.inputs[..., : self.n + len(self.field.free)].reshape(-1, self.n + len(self.field.free)).copy()
        z[:, : self.n] = from_chart(z[:, : self.n], self.signs)
        return not np.ptp(np.sign([self.field.switching(each)[0] for each in z]), axis=0).any()

    def B(self, u: Array, v: Array) -> Array:
        return np.asarray(self.forms(2)(u, v))

    def C(self, u: Array, v: Array, w: Array) -> Array:
        return np.asarray(self.forms(3)(u, v, w))

    def Av(self, v: Array) -> Array:
        return np.asarray((self.A @ v[..., None])[..., 0])

    def _driven(self, r: Array) -> tuple[Array, Array]:
        """What a source builds up from zero within each piece: at the stages, and by the end."""
        pushes = (self.h[:, None, None] * (self.rule.a @ r)).reshape(len(r), -1, 1)
        stages = (self._inverse @ pushes).reshape(r.shape)
        return stages, self.h[:, None] * (self.rule.b @ (self.Av(stages) + r))

    def _system(self, mu: complex, border: Array | None = None) -> tuple[Callable[..., Array], Array]:
        """The solver of h(T) = μh(0) for h at each piece's start and for s, in the scales; and the stages of s = 1."""
        n, units, size = self.n, self.units, self.h.size * self.n
        j, i, k = (each.ravel() for each in np.indices(self._transfers.shape))
        every, last = np.arange(size), np.full(size, size)
        ahead = np.where(every < size - n, 1, mu)
        stages, ends = self._driven(self.f * (mu == 1 and not self.field.clocked))
        phase = self.f[-1, -1] / units / (np.abs(self.f[-1, -1] / units).max() + TINY) * ends.any()
        parts = [
            (j * n + i, j * n + k, -(self._transfers * units / units[:, None]).ravel()),
            (every, (every + n) % size, ahead),
            (every, last, -(ends / units).ravel()),
            ([size] * (n + 1), [*range(n), size], [*phase, not ends.any()]),
        ]
        if border is not None:
            parts += [(every, last + 1, border), (last + 1, every, border)]
        rows, columns, values = map(np.concatenate, zip(*parts))
        try:
            return splu(csc_array((values.astype(complex), (rows, columns)))).solve, stages
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

    def _function(self, unknowns: Array, lengthened: Array) -> tuple[Array, Array, complex]:
        starts, s = unknowns[: self.h.size * self.n].reshape(-1, self.n) * self.units, unknowns[self.h.size * self.n]
        return starts, (self._spread @ starts[:, None, :, None])[..., 0] + s * lengthened, s

    def response(self, mu: complex, r: Array) -> tuple[Array, complex]:
        """h and s, where h' = Ah + r + sf and h(T) = μh(0)."""
        (solve, lengthened), (stages, ends) = self._system(mu), self._driven(r)
        _, h, s = self._function(solve(np.append(ends / self.units, 0j)), lengthened)
        return h + stages, s

    def mode(self, mu: complex) -> Mode:
        """The null vectors come from a system that is bordered in general position, and so is regular."""
        size = self.h.size * self.n
        solve, lengthened = self._system(mu, np.cos(np.arange(1.0, size + 1) ** 2))
        right, left = (solve(np.eye(1, size + 2, size + 1, complex)[0], way) for way in "NT")
        q = right[: self.n] * self.units * self._stretch
        largest = q[np.abs(q).argmax()]
        right *= abs(largest) / largest / np.abs(right[:size]).max()
        starts, v, s = self._function(right, lengthened)
        p, q = left[size - self.n : size], right[: self.n]
        weights = left[:size].reshape(-1, self.n) / self.units / (p @ q)

        def along(r: Array) -> complex:
            return complex((weights * self._driven(r)[1]).sum())

        norm, cosine = np.linalg.norm(starts[0] * self._stretch), abs(p @ q) / np.linalg.norm(p) / np.linalg.norm(q)
        return Mode(v, s, along, float(norm), float(cosine), np.vstack((starts, mu * starts[0])))

    def is_fold(self) -> bool:
        """Whether a parameter unfolds the multiplier 1. At a branch point, as where a population invades, none does."""
        along, sources = self.mode(1).along, np.moveaxis(self.f_p, -1, 0)
        waves = np.cos(np.arange(self.f.size) ** 2.0).reshape(self.f.shape) * self.units
        return any(abs(along(r)) > _NO_UNFOLDING * abs(along(waves)) * np.abs(r / self.units).max() for r in sources)

    def is_resonant(self, mu: float) -> bool:
        """Whether a double multiplier has one eigenvector. Symmetry, or an absent population, would give it two."""
        return self.mode(mu).cosine < _PARALLEL


def fold(f: Expansion) -> tuple[float, float]:
    """a in w ↦ w + a w², with w in the scales; and the size of w = 1 in the model's units."""
    v, s, along, norm, *_ = f.mode(1)
    return along(f.B(v, v) + 2 * s * f.Av(v)).real / 2, norm


def flip(f: Expansion) -> tuple[float, float]:
    """Likewise c in w ↦ -w + c w³. The doubled cycle is born stable where c > 0."""
    v, _, along, norm, *_ = f.mode(-1)
    h, s = f.response(1, f.B(v, v))
    return along(f.C(v, v, v) + 3 * f.B(v, h) + 3 * s * f.Av(v)).real / 6, norm


def neimark_sacker(f: Expansion, theta: float) -> tuple[float, float]:
    """Likewise Re d in w ↦ exp(iθ) w (1 + d |w|²). The invariant circle is born stable where that is negative."""
    v, _, along, norm, *_ = f.mode(mu := np.exp(1j * theta))
    (mean, s), (double, _) = f.response(1, f.B(v, v.conj())), f.response(mu**2, f.B(v, v))
    cubic = f.C(v, v, v.conj()) + 2 * f.B(v, mean) + f.B(v.conj(), double) + 2 * s * f.Av(v)
    return float((along(cubic) / (2 * mu)).real), norm


def coefficients(kind: str, expansion: Callable[[], Expansion], logs: Array) -> dict[str, float]:
    """Those of this kind of point, for an eigenvector of unit length. They are NaN where they do not exist."""
    turning = logs[logs.imag % pi != 0]
    theta = abs(float(turning[np.abs(turning.real).argmin()].imag)) if len(turning) else nan
    forms: dict[str, tuple[str, Callable[[Expansion], tuple[float, float]], int]] = {
        "LP": ("a", fold, 1),
        "LPC": ("a", fold, 1),
        "PD": ("c", flip, 2),
        "NS": ("l1", lambda f: neimark_sacker(f, theta), 2),
    }
    found = {"theta": theta} if kind in ("NS", "CH", "LPNS", "PDNS") else {}
    if kind in forms:
        name, form, power = forms[kind]
        value, norm = evaluated(form, expansion)
        found[name] = value / (norm + TINY) ** power
    return found


def evaluated(
    form: Callable[[Expansion], tuple[float, float]], expansion: Callable[[], Expansion]
) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        try:
            return form(f) if (f := expansion()).is_smooth else (nan, nan)
        except np.linalg.LinAlgError:
            return nan, nan
