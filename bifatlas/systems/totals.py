"""The states that conserved totals eliminate, as functions of the others."""

import numpy as np
import symengine as se

from bifatlas.arrays import TINY, Array
from bifatlas.errors import ModelError
from bifatlas.systems.compiler.jets import jets
from bifatlas.systems.conservation import coefficients, conservation_laws
from bifatlas.systems.expressions.algebra import ZERO, Expression, exact
from bifatlas.systems.model import Model
from bifatlas.systems.moieties import ROUND_OFF, reduced


class Totals:
    """The affine map from the `kept` states to all: x = offset + matrix·kept, which holds the initial state.

    A free parameter may enter the matrix, as a volume does; or the offset, as a total or through an initial value.
    The totals are then `moving`.
    """

    def __init__(self, model: Model, free: tuple[str, ...], laws: Array, involved: frozenset[str]) -> None:
        size, members = len(model.variables), [name for name, used in zip(model.variables, laws.T) if used.any()]
        if missing := [name for name in members if name not in model.initial]:
            raise ModelError(
                f"The model conserves a total, which `initial` must fix. Give values for {', '.join(missing)}; "
                f"or set {' and '.join(name for name, value in model.totals.items() if np.isnan(value))}."
            )
        if len(laws) == size:
            raise ModelError("Every state is constant, so there is nothing to analyse.")
        followed = {symbol.name for x in members for symbol in model._formulas.get(x, ZERO).free_symbols}
        self.moving = not {*involved, *followed, *model._totals}.isdisjoint(free)
        initial, typical = (
            [each.initial.get(x, 0.0) for x in model.variables] for each in (model, model._at_typical())
        )
        self.eliminated = _pivots(laws, np.array(typical))
        self.kept = [i for i in range(size) if i not in self.eliminated]
        self._matrix = np.eye(size)[:, self.kept]
        self._matrix[self.eliminated] = -reduced(laws, self.eliminated)[:, self.kept]
        self._offset = initial - self._matrix @ np.array(initial)[self.kept]
        self._states = [*map(se.Symbol, model.variables)]
        if self.moving:
            self._entries = {key: -c for key, c in coefficients(model, free, self.eliminated).items()}
            origin = _origin(model, free)
            self._offsets = [
                se.expand(origin[i] - se.Add(*(c * origin[k] for (j, k), c in self._entries.items() if j == i)))
                for i in self.eliminated
            ]
            self._places = [i for i, _ in self._entries], [self.kept.index(k) for _, k in self._entries]
            fixed = sorted({symbol.name for each in self._offsets for symbol in each.free_symbols} - {*free})
            symbols = (tuple(map(se.Symbol, names)) for names in (free, fixed))
            self._jets = jets((*self._entries.values(), *self._offsets), *symbols)
            self._fixed = [model.parameters[name] for name in fixed]

    def _filled(self, values: Array) -> tuple[Array, Array]:
        """The matrix and the offset that have these entries and offsets, and zeros elsewhere."""
        matrix, offset = np.zeros_like(self._matrix), np.zeros_like(self._offset)
        matrix[self._places], offset[self.eliminated] = np.split(values, [len(self._entries)])
        return matrix, offset

    def affine(self, p: Array) -> tuple[Array, Array]:
        """The matrix and the offset, at these values of the free parameters."""
        if not self.moving:
            return self._matrix, self._offset
        matrix, offset = self._filled(self._jets.linearise(np.append(p, self._fixed))[0])
        matrix[self.kept] = self._matrix[self.kept]
        return matrix, offset

    def state(self, index: int, x: Array, p: Array) -> tuple[float, Array]:
        """One of the model's states, and its derivatives with respect to [x, p]."""
        (matrix, offset), slopes = self.affine(p), 0 * p
        if self.moving:
            changes = map(self._filled, self._jets.linearise(np.append(p, self._fixed))[1].T)
            slopes = np.array([rows[index] @ x + shifts[index] for rows, shifts in changes])
        return float(matrix[index] @ x + offset[index]), np.append(matrix[index], slopes)

    def elimination(self) -> tuple[tuple[int, Expression], ...]:
        """Each eliminated state in terms of the kept ones, less a constant: its entry of `constants`."""

        def terms(i: int) -> list[Expression]:
            if self.moving:
                own = [c * self._states[k] for (j, k), c in self._entries.items() if j == i]
                return [self._offsets[self.eliminated.index(i)], *own]
            return [
                (int(c) if c.is_integer() else c) * self._states[k] for k, c in zip(self.kept, self._matrix[i].tolist())
            ]

        return tuple((i, se.Add(*terms(i))) for i in self.eliminated)

    def constants(self) -> Array:
        return np.asarray(self._offset[self.eliminated] * (not self.moving))


def totals_of(model: Model, free: tuple[str, ...]) -> Totals:
    """Most models conserve nothing, and those of one size then share theirs."""
    laws, involved = conservation_laws(model)
    if len(laws):
        return Totals(model, free, laws, involved)
    return _NONE.get(size := len(model.variables)) or _NONE.setdefault(size, Totals(model, (), laws, involved))


_NONE: dict[int, Totals] = {}


def _origin(model: Model, free: tuple[str, ...]) -> list[Expression]:
    """A state that has the model's totals whatever the parameters, as formulas of them."""
    origin = [model._formulas[x] if x in model._formulas else exact(model._start.get(x, 0)) for x in model.variables]
    anchors = model._anchors() if model._totals else {}
    laws = coefficients(model, free, [*anchors.values()]) if anchors else {}
    for name in model._totals:
        bound = (c * origin[k] for (anchor, k), c in laws.items() if anchor == anchors[name])
        origin[anchors[name]] = se.Symbol(name) - se.Add(*bound)
    return origin


def _pivots(laws: Array, initial: Array) -> list[int]:
    """The largest term of each total is the one that goes: the others would lose digits by cancellation."""
    pivots: list[int] = []
    for k in range(len(laws)):
        row = reduced(laws, pivots)[k]
        held = np.abs(row) > ROUND_OFF * np.abs(row).max()
        pivots.append(int(np.argmax(np.where(held, np.abs(row * initial) + TINY, 0))))
    return pivots
