"""Conserved totals, and the states that are eliminated by fixing them at their initial values."""

import numpy as np
import symengine as se

from bifatlas.arrays import TINY, Array
from bifatlas.errors import ModelError
from bifatlas.systems.compiler.jets import jets
from bifatlas.systems.conservation import coefficients, conservation_laws
from bifatlas.systems.expressions.algebra import Expression
from bifatlas.systems.model import Model

_ROUND_OFF = 1e-12  # a coefficient below this share of the largest is what elimination left of a zero


class Totals:
    """The affine map from the `kept` states to all: x = initial + matrix·(kept - their initial values).

    A free parameter may enter the matrix as a compartment's volume does. The totals are then `moving`.
    """

    def __init__(self, model: Model, free: tuple[str, ...], laws: Array, involved: frozenset[str]) -> None:
        size = len(model.variables)
        if missing := [name for name, used in zip(model.variables, laws.T) if used.any() and name not in model.initial]:
            raise ModelError(
                f"The model conserves a total, which `initial` must fix. Give values for {', '.join(missing)}."
            )
        if len(laws) == size:
            raise ModelError("Every state is constant, so there is nothing to analyse.")
        self.moving = bool(involved & set(free))
        self.initial = np.array([model.initial.get(name, 0.0) for name in model.variables])
        self.eliminated = _pivots(laws, self.initial)
        self.kept = [i for i in range(size) if i not in self.eliminated]
        self._matrix = np.eye(size)[:, self.kept]
        self._matrix[self.eliminated] = -_reduced(laws, self.eliminated)[:, self.kept]
        self._offset = self.initial - self._matrix @ self.initial[self.kept]
        self._states = [*map(se.Symbol, model.variables)]
        if self.moving:
            self._entries = {key: -c for key, c in coefficients(model, free, self.eliminated).items()}
            self._places = [i for i, _ in self._entries], [self.kept.index(k) for _, k in self._entries]
            self._jets = jets(tuple(self._entries.values()), tuple(map(se.Symbol, free)), ())

    def affine(self, p: Array) -> tuple[Array, Array]:
        """The matrix and the offset, at these values of the free parameters."""
        if not self.moving:
            return self._matrix, self._offset
        matrix = self._matrix.copy()
        matrix[self._places] = self._jets.linearise(np.array(p, float))[0]
        return matrix, self.initial - matrix @ self.initial[self.kept]

    def state(self, index: int, x: Array, p: Array) -> tuple[float, Array]:
        """One of the model's states, and its derivatives with respect to [x, p]."""
        (matrix, offset), slopes = self.affine(p), 0 * p
        if self.moving:
            moves = np.equal(self._places[0], index) * (x - self.initial[self.kept])[self._places[1]]
            slopes = moves @ self._jets.linearise(np.array(p, float))[1]
        return float(matrix[index] @ x + offset[index]), np.append(matrix[index], slopes)

    def elimination(self) -> tuple[tuple[int, Expression], ...]:
        """Each eliminated state in terms of the kept ones, less a constant: its entry of `constants`."""

        def terms(i: int) -> list[Expression]:
            if self.moving:
                return [c * (self._states[k] - float(self.initial[k])) for (j, k), c in self._entries.items() if j == i]
            return [
                (int(c) if c.is_integer() else c) * self._states[k] for k, c in zip(self.kept, self._matrix[i].tolist())
            ]

        return tuple((i, se.Add(*terms(i))) for i in self.eliminated)

    def constants(self) -> Array:
        return np.asarray((self.initial if self.moving else self._offset)[self.eliminated])


def totals_of(model: Model, free: tuple[str, ...]) -> Totals:
    """Most models conserve nothing, and those of one size then share theirs."""
    laws, involved = conservation_laws(model)
    if len(laws):
        return Totals(model, free, laws, involved)
    return _NONE.get(size := len(model.variables)) or _NONE.setdefault(size, Totals(model, (), laws, involved))


_NONE: dict[int, Totals] = {}


def _pivots(laws: Array, initial: Array) -> list[int]:
    """The largest term of each total is the one that goes: the others would lose digits by cancellation."""
    pivots: list[int] = []
    for k in range(len(laws)):
        row = _reduced(laws, pivots)[k]
        held = np.abs(row) > _ROUND_OFF * np.abs(row).max()
        pivots.append(int(np.argmax(np.where(held, np.abs(row * initial) + TINY, 0))))
    return pivots


def _reduced(laws: Array, pivots: list[int]) -> Array:
    """The same laws, of which the first each hold one of these states, that no other holds."""
    laws = np.array(laws, float)
    for row, pivot in zip(laws, pivots):
        unit = row / row[pivot]
        laws -= np.outer(laws[:, pivot], unit)
        row[:] = unit
    return laws
