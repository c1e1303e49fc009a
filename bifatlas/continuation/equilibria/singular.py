"""Curves on which a matrix M of the field's derivatives loses rank: what folds and branch points share.

This is a minimally augmented system. Beside f = 0, the least singular value σ of M vanishes. With its singular
vectors w and v, σ = w·M·v, and its gradient is w·B(v, ·), where B holds the second derivatives.
"""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.equilibria.steady import SteadyCurve

_VANISHING_ROW = 1e-6  # of the largest. Such a row may be the null vector itself, so its size is taken from nearby.
_NEARBY = 0.01  # in the scales


class RankDeficient(SteadyCurve):
    """M is the Jacobian along `columns`, with its rows scaled."""

    turns_corners = False
    _left: Array | None = None

    def _fit(self, u: Array) -> None:
        super()._fit(u)
        weights = self.weights[: self.where.stop]
        self._rows = np.abs(self.system(u)[1] / weights).max(axis=1) + TINY
        if self._rows.min() < _VANISHING_ROW * self._rows.max() or self.n == 1:
            nearby = np.abs(self.system(u + _NEARBY * ~np.resize(self.face, len(u)) / self.weights)[1])
            self._rows = np.fmax(self._rows, (nearby / weights).max(axis=1))
        self._left = self.null(u)[0]

    def columns(self) -> Array:
        """The directions in [x, p] along which M differentiates, a column each."""
        return np.eye(self.where.stop, self.n) / self.weights[: self.n]

    def null(self, u: Array) -> tuple[Array, Array]:
        """The left null vector w, signed as the last one was, and the right ones v as rows."""
        matrix = self.system(u)[1] @ self.columns() / self._rows[:, None]
        if not np.isfinite(matrix).all():
            return np.full(self.n, np.nan), np.full((matrix.shape[1] - self.n + 1, self.where.stop), np.nan)
        left, _, right = np.linalg.svd(matrix)
        w = left[:, -1] / self._rows
        flipped = self._left is not None and (w * self._rows) @ (self._left * self._rows) < 0
        return -w if flipped else w, right[self.n - 1 :] @ self.columns().T

    def linearise(self, u: Array) -> tuple[Array, Array]:
        values, jacobian = self.system(u)
        w, vectors = self.null(u)
        gradients = [w @ self.hessian(u, v) for v in vectors]
        return np.append(values, vectors @ (w @ jacobian)), np.vstack((jacobian, *gradients))
