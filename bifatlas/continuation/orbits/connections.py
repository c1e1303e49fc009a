"""Homoclinic and heteroclinic orbits, as boundary-value problems with projection conditions.

The orbit starts in the source's unstable eigenspace and ends in the target's stable one, each at a small, fixed
distance. Its duration is free, so it adapts to the eigenvalues. The cut costs the square of that distance.
"""

from copy import copy
from dataclasses import replace
from math import isfinite
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgeev

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.basis import GAUSS
from bifatlas.continuation.engine.protocol import Ending, Step
from bifatlas.continuation.engine.stepper import corrected
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.orbit import Orbit, from_chart, from_orbit, to_chart
from bifatlas.continuation.orbits.collocation import Collocation, OrbitStep, recharted, sampled, shape_of
from bifatlas.continuation.orbits.projection import correct_saddles, linearised, projections
from bifatlas.continuation.tolerances import EQUILIBRIA, ORBITS
from bifatlas.systems.field import Field

_CUT_OFF = 1e-5  # the distance from the saddles, as a share of the orbit's size
_LEAST_CUT_OFF = EQUILIBRIA  # the saddles themselves are no better known
_MISFIT = 12  # a cut-off that is this many times too long or too short is changed
_RESOLVED = 0.01  # the motion that the mesh resolves, as a share of the cut-off
_SLOWEST = 1e-4  # of its greatest so far: a saddle whose slowest rate is below this is no longer hyperbolic
_NONLINEAR = 0.1  # the share of the flow at a cut-off that may be nonlinear
_TAIL_INTERVAL, _MOST_TAIL_INTERVALS = 1.5, 200  # in e-foldings of the leading mode


class Connections(Collocation):
    """Orbits between `saddles`, given in the chart: a curve if two parameters are free, a single orbit if one is."""

    longest_step = 0.2
    nominal_angle = 0.12
    tolerance = Collocation.tolerance / 2

    def __init__(self, field: Field, signs: Array, rows: Array, p: Array, saddles: Array) -> None:
        super().__init__(field, signs, rows, np.append(p, saddles))
        self.radii = np.linalg.norm((rows[[0, -1], : self.n] - saddles) / self.ruler, axis=1)
        self.leaving = int((spectrum.eigenvalues(self._linearised(self.guess)[0][0]).real > 0).sum())
        self.floor = _RESOLVED * self.radii.min()
        self._fastest = TINY

    @classmethod
    def through(cls, field: Field, orbit: Orbit, p: Array, saddles: Array) -> Self:
        """The problem on a known connection's own mesh. Its saddles are given as states."""
        signs, series, durations = from_orbit(field, orbit)
        return cls(field, signs, sampled(series, durations), p, to_chart(saddles, signs))

    @classmethod
    def along(cls, field: Field, signs: Array, series: Array, durations: Array, cuts: Array, saddles: Array) -> Self:
        """The problem whose guess is part of an orbit that passes close to the saddles, given as states.

        A variable that is zero at a saddle has no logarithm there, so it leaves the chart.
        """
        own = np.where((saddles != 0).all(axis=0), signs, 0.0)
        rows = recharted(sampled(series, durations, cuts), signs, own)
        return cls(field, own, rows, field.p, to_chart(saddles, own))

    @property
    def is_curve(self) -> bool:
        return len(self.field.free) == 2

    def saddles(self, u: Array) -> Array:
        """The source and the target; or for a homoclinic orbit, its one saddle."""
        return u[self.where.stop :].reshape(-1, self.n)

    def _linearised(self, u: Array) -> tuple[Array, float]:
        return linearised(self.code, self._inputs, u, self.intervals, len(self.field.free), self.ruler)

    def _ends(self, u: Array) -> Array:
        return self.rows(u)[:: self.intervals, : self.n]

    def boundary(self, u: Array) -> Array:
        """The eigenspaces are those at the guess. Their error is multiplied by the cut-off, so it does not matter."""
        lefts = []
        for jacobian in self._linearised(u)[0]:
            real, _, left, *_ = dgeev(jacobian if isfinite(jacobian.sum()) else np.eye(self.n), compute_vr=False)
            lefts.append(left.T[(-real).argsort(kind="stable")])
        offsets = (self._ends(u) - self.saddles(u)) / self.ruler
        sizes = self.leaving, len(self.field.free), len(u) - self.where.start
        return projections(lefts[0], lefts[-1], offsets, self.radii / self.zoom, self.zoom * self.ruler, *sizes)

    def correct(self, guess: Array, direction: Array) -> tuple[Array, Array] | None:
        guess = guess.copy()
        ready = correct_saddles(self.code, self._inputs, guess, self.intervals, len(self.field.free), self.ruler)
        return super().correct(guess, direction) if ready else None

    def inspect(self, u: Array, tangent: Array) -> Step:
        shape, (jacobians, nonlinearity) = self.shape(u), self._linearised(u)
        values = np.concatenate([spectrum.eigenvalues(jacobian) for jacobian in jacobians])
        limits = self.limits(u, shape)
        limits[Ending.BOUNDS] += ORBITS  # the ends lie in eigenspaces, a hair off the manifolds and an invariant face
        # As a saddle's eigenvalue nears zero, the flow at the cut-offs stops being linear.
        limits[Ending.NEUTRAL] = min(self._slowest(values) / self._fastest - _SLOWEST, _NONLINEAR - nonlinearity)
        return OrbitStep(self, u, tangent, self.turning_tests(tangent), limits, values, shape=shape)

    def _slowest(self, values: Array) -> float:
        """The least of the saddles' rates, negative if one has changed sign."""
        rates = enumerate(values.real.tolist())
        return float(min([rate if i % self.n < self.leaving else -rate for i, rate in rates]))

    def start(self, direction: Array | None = None) -> Step | None:
        """Nothing, unless the orbit could be carried right up to its saddles."""
        if not (step := super().start(direction)):
            return None
        assert isinstance(step.problem, Connections)
        return step if not step.problem._misfit(step) and step.limits[Ending.NEUTRAL] > 0 else None

    def _misfit(self, step: Step) -> float:
        """The cut-off that suits the orbit's size, if the present one is far from it; otherwise zero."""
        wanted = max(_CUT_OFF * min(shape_of(step).size, 1.0), _LEAST_CUT_OFF)
        return 0.0 if all(wanted / _MISFIT < radius < _MISFIT * wanted for radius in self.radii.tolist()) else wanted

    def coordinates(self, step: Step) -> Array:
        source = from_chart(self.saddles(step.u)[0], self.signs)
        return np.asarray(np.append(source, step.u[self.where]) / self.scale)

    def adapt(self, step: Step) -> Step:
        """Also bring the cut-off back into proportion with the orbit."""
        wanted = self._misfit(step) if self._slowest(step.spectrum) > 0 else 0.0  # only a saddle has tails
        if wanted and (recut := self._recut(step, wanted) or self._recut(step, max(self.radii.max() / 8, wanted))):
            return replace(recut, interpolates=step)  # not final, as its mesh has yet to be fitted
        step = super().adapt(step)
        assert isinstance(step.problem, Connections)
        step.problem._fastest = max(self._fastest, self._slowest(step.spectrum))
        return step

    def _recut(self, step: Step, wanted: float) -> Step | None:
        """Drop intervals at each end, or add some from the linear flow, to bring it near this distance."""
        n, rows, slopes = self.n, self.rows(step.u), self.rows(step.tangent)
        saddles = self.saddles(step.u)[[0, -1]]
        jacobians = self._linearised(step.u)[0] * self.ruler[:, None] / self.ruler
        distances = np.linalg.norm((rows[:, None, :n] - saddles) / self.ruler, axis=2)
        first, last = (np.flatnonzero(distances[:, side] > wanted / 3)[-side] for side in (0, 1))
        head, tail = (
            self._tail(rows[j, :n], saddles[s], jacobians[-s], s, wanted) for s, j in enumerate((first, last))
        )
        rows = np.vstack((head[:-1], rows[first:last], tail if len(tail) > 1 else rows[last]))
        slopes = np.vstack((0 * head[:-1], slopes[first:last], 0 * tail))
        other = copy(self)
        other.radii = np.linalg.norm((rows[[0, -1], :n] - saddles) / self.ruler, axis=1)
        other.floor = _RESOLVED * other.radii.min()
        other._mesh(rows, step.u[self.where.start :])
        return corrected(other, other.guess, np.append(slopes, step.tangent[self.where.start :]))

    def _tail(self, end: Array, saddle: Array, jacobian: Array, side: int, wanted: float) -> Array:
        """The rows, in the order of time, of the linear flow between an end and this distance from its saddle."""
        values, vectors = np.linalg.eig(jacobian)
        own = values.real < 0 if side else values.real > 0
        folds = np.log(np.linalg.norm((end - saddle) / self.ruler) / wanted)
        leading = values[own][np.abs(values[own].real).argmin()]
        h = _TAIL_INTERVAL / abs(leading)
        count = int(np.clip(folds / abs(leading.real) / h, 0, _MOST_TAIL_INTERVALS))
        times = h * (np.arange(count + 1)[:, None] + GAUSS.nodes - (0 if side else count))
        shares = np.linalg.solve(vectors, end - saddle)[own]
        with np.errstate(all="ignore"):  # the stages of the last row lie beyond the end, and are never used
            nodes = np.nan_to_num(saddle + (np.exp(times[:, :, None] * values[own]) * shares @ vectors[:, own].T).real)
        return np.asarray(np.insert(nodes.reshape(count + 1, -1), self.n, np.log(h), axis=1))
