"""Branch points, where two branches cross because [∂f/∂x, ∂f/∂p] loses rank."""

import numpy as np
from scipy.linalg.lapack import dgetrf

from bifatlas.arrays import Array
from bifatlas.continuation.engine.protocol import Ending, Step
from bifatlas.continuation.equilibria.level_sets import Pinned
from bifatlas.continuation.equilibria.singular import RankDeficient
from bifatlas.continuation.equilibria.steady import Steady, SteadyCurve, steady
from bifatlas.continuation.local.spectrum import signed_least
from bifatlas.continuation.tolerances import EQUILIBRIA, NEWTON
from bifatlas.systems.field import Field

_NEARBY = 1e-3  # the arclength over which the gradient's growth is measured
_CROSSING = 1e-11  # the squared gap between two branches that count as crossing
_IMPERFECT = NEWTON / 10  # an imperfection beyond this is no round-off


def branch_point_test(step: Step) -> float:
    """On a branch: the determinant of the Jacobian bordered by the tangent, in the size of its least pivot."""
    problem = steady(step)
    bordered = np.concatenate((problem.system(step.u)[1] / problem.weights, [step.tangent * problem.weights]))
    lu, pivots, _ = dgetrf(bordered)
    swaps, diagonal = sum([row != k for k, row in enumerate(pivots.tolist())]), lu.diagonal().tolist()
    return signed_least(diagonal) * (-1.0) ** swaps if all(diagonal) else 0.0


def is_crossing(step: Step) -> bool:
    """Whether two branches truly cross. The gradient vanishes there, so an interpolated point solves f = 0 closely."""
    problem = steady(step)
    values, jacobian = problem.system(step.u)
    w = np.linalg.svd(jacobian / problem.weights)[0][:, -1]
    growth = np.abs(w @ problem.system(step.u + _NEARBY * step.tangent)[1] / problem.weights).max() / _NEARBY
    return not abs(w @ values) > _CROSSING * growth


def branching_tangents(problem: Steady, z: Array) -> list[Array]:
    """The solutions t of the algebraic branching equation w·B(t, t) = 0, within the two-dimensional null space."""
    left, _, right = np.linalg.svd(problem.system(z)[1] / problem.weights)
    null = right[-2:] / problem.weights
    values, axes = np.linalg.eigh([left[:, -1] @ problem.hessian(z, v) @ null.T for v in null])
    tangents = [axes @ (np.sqrt(np.abs(values[::-1])) * (1, sign)) @ null for sign in (1, -1)]
    return sorted((t / problem.length(t) for t in tangents if problem.length(t) > 0), key=lambda t: abs(t[-1]))


class BranchPoints(RankDeficient):
    """A curve along which two branches cross, as symmetry or an invariant set may force them to.

    This is Moore's system: [∂f/∂x, ∂f/∂p] loses rank, for a direction of p across the curve. The last unknown is an
    imperfection that makes the system regular. It stays zero if the branch point persists.
    """

    _across = np.array([0.83, 0.56])  # in general position, until the curve's direction is known

    @classmethod
    def through(cls, field: Field, z: Array) -> SteadyCurve:
        """On an axis there is a simpler system: a population's rate per head vanishes along with the population."""
        rates, slopes = field.deflated.linearise(field.inputs(z))
        sizes = np.abs(np.nan_to_num(slopes)) @ field.units(z)
        on_axis = (field.powers > 0) & (z[: field.n] == 0) & (np.abs(rates) < EQUILIBRIA * sizes)
        if on_axis.any():
            return Pinned(field, z, field.kept[int(on_axis.argmax())], 0.0)
        return cls(field, np.append(z, 0.0))

    def columns(self) -> Array:
        across = np.append(np.zeros(self.n), self._across[: len(self.field.free)] / self.weights[self.where])
        return np.column_stack((super().columns(), across))

    def adapt(self, step: Step) -> Step:
        other = self.fitted(step.u)
        slope = step.tangent[self.where] * other.weights[self.where]
        other._across = np.array([-slope[1], slope[0]]) / np.hypot(*slope)
        return other.adopt(step)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        values, jacobian = super().linearise(u)
        push = np.append(self._left * self._rows**2, (0, 0))
        return values + u[-1] * push, np.column_stack((jacobian, push))

    def limits(self, u: Array) -> dict[str, float]:
        return super().limits(u) | {Ending.JUNCTION: _IMPERFECT - abs(float(u[-1]))}
