"""Folds, where ∂f/∂x has a zero eigenvalue; and the cusp, Bogdanov-Takens and zero-Hopf points on their curves."""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.equilibria.singular import RankDeficient
from bifatlas.continuation.equilibria.steady import steady
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.tolerances import EQUILIBRIA, ROUND_OFF

_VERTICAL = ROUND_OFF / 10  # the slope of a branch on which the parameter stands still
_NO_UNFOLDING = 10 * ROUND_OFF  # a scaled derivative that is only round-off
_BESIDE_A_BRANCH_POINT = 1e-5  # in the scales. The equations of a fold are singular there, so Newton stops this short.
_ZERO = 10 * EQUILIBRIA  # of a scaled quantity at a located point


def fold_test(step: Step) -> float:
    """On a branch: the parameter's component of the tangent."""
    slope = float(step.tangent[-1] * step.problem.weights[-1])
    return slope if abs(slope) > _VERTICAL else 0.0


def cusp_test(step: Step) -> float:
    """On a fold curve: the quadratic coefficient w·B(v, v) of the normal form."""
    assert isinstance(step.problem, Folds)
    w, (v,) = step.problem.null(step.u)
    return float(w @ step.problem.hessian(step.u, v) @ v)


def double_zero_test(values: Array) -> float:
    """The characteristic polynomial's second coefficient, scaled. Only the sum of a double zero is accurate."""
    return float(((values[0] + values[1]) * np.prod(values[2:] / np.abs(values[2:]))).real)


class Folds(RankDeficient):
    """A curve of folds."""

    def tests(self, step: Step) -> dict[str, float]:
        tests = super().tests(step) | {"CP": cusp_test(step)}
        if len(values := self._within_face(step)) > 1:
            tests |= {"BT": double_zero_test(values), "ZH": spectrum.pair_test(values[1:])}
        return tests

    def confirms(self, name: str, step: Step) -> bool:
        if name == "ZH":
            return spectrum.frequency(self._within_face(step)[1:]) > 0
        return name != "BT" or is_nilpotent(step)

    def start(self) -> Step | None:
        """Nothing, if no parameter unfolds the zero eigenvalue: that is a branch point."""
        if not (step := super().start()):
            return None
        w, (v,) = self.null(step.u)
        unfolding, change = (
            np.abs(w @ matrix[:, self.where] / self.weights[self.where]).max()
            for matrix in (self.system(step.u)[1], self.hessian(step.u, v))
        )
        return step if unfolding > max(_BESIDE_A_BRANCH_POINT * change, _NO_UNFOLDING) else None

    def _within_face(self, step: Step) -> Array:
        """The eigenvalues that belong to the face, by size."""
        values = step.spectrum
        if self.face.any():
            values = spectrum.eigenvalues(self.jacobian(step.u)[np.ix_(~self.face, ~self.face)])
        return np.asarray(values[np.argsort(np.abs(values))])


def is_nilpotent(step: Step) -> bool:
    """Whether a double zero is a true Bogdanov-Takens point, not a meeting with an axis or a vanishing time scale."""
    problem, u = steady(step), step.u
    x, field = u[: problem.n], problem.field
    on_axis = (field.powers > 0) & ~problem.face & (np.abs(x) < _ZERO * field.least)
    jacobian = problem.system(u)[1] * field.units(u)
    scaled, sizes = jacobian[:, : problem.n], np.abs(jacobian).max(axis=1, keepdims=True) + TINY
    frozen = field.window_margin(u[problem.where]) < _ZERO
    return not (on_axis.any() or frozen) and np.linalg.svd(scaled / sizes, compute_uv=False)[-2] > _ZERO
