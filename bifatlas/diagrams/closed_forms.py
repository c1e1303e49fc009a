"""The closed forms of an atlas's local curves, in its two parameters, and their values in floating point."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.bifurcations.solutions import Equilibrium
from bifatlas.continuation.tolerances import CENTRAL_DIFFERENCE, ORBITS, ROUND_OFF
from bifatlas.diagrams.results import Curve
from bifatlas.errors import InputError
from bifatlas.systems.exact.conditions import Condition, Conditions, derived
from bifatlas.systems.exact.criteria import KINDS
from bifatlas.systems.exact.elimination import Polynomial
from bifatlas.systems.model import Model

_MOST_STATES = 12  # with more, no elimination is quick
_REAL = 1e-6  # a root's imaginary part over its size; and what is left of a polynomial's terms there


class Floats:
    """A polynomial, over its largest coefficient."""

    def __init__(self, p: Polynomial) -> None:
        largest = max(abs(int(c)) for c in p.coeffs())
        self.powers, self.c = np.array(p.monoms(), int)[:, :-1], np.array([int(c) / largest for c in p.coeffs()])

    def terms(self, z: Array) -> Array:
        return np.asarray(self.c * np.prod(z**self.powers, axis=1))

    def roots(self, z: Array, x: int) -> Array:
        """The real values of one variable at which it vanishes, while the others are as in z."""
        c = np.bincount(self.powers[:, x], self.terms(np.where(np.arange(len(z)) == x, 1.0, z)))
        roots = np.roots(c[::-1]) if np.isfinite(c).all() else np.zeros(0)
        return np.unique(roots[np.abs(roots.imag) <= _REAL * np.abs(roots)].real)

    def vanishes(self, z: Array) -> bool:
        return bool(abs((terms := self.terms(z)).sum()) <= _REAL * np.abs(terms).sum())


def closed_forms(model: Model, names: tuple[str, ...]) -> Conditions | None:
    """Those of codimension one that are quick to derive; or None, if the model is not rational."""
    plain = model._with(bounds={}, _extents={})._at(dict.fromkeys(names, 1.0) | dict(model._typical))
    return _closed_forms(plain, names) if len(model.variables) <= _MOST_STATES else None


@lru_cache(maxsize=16)  # the report asks again
def _closed_forms(model: Model, names: tuple[str, ...]) -> Conditions | None:
    try:
        return derived(model, names, [kind for kind in KINDS[model.discrete] if kind not in ("BT", "CP")], 0)
    except InputError:
        return None


def equilibria_on(condition: Condition, p: Array) -> Iterator[Array]:
    """z = [x, p] of the real equilibria that have the bifurcation, at a point of its formula."""
    levels, positive = condition._locus.levels, condition._locus.positive
    found = [np.append(np.zeros(len(levels)), p)]
    for x, equations in reversed(levels):
        pivot, *others = map(Floats, equations)
        found = [np.where(np.arange(len(z)) == x, root, z) for z in found for root in pivot.roots(z, x)]
        found = [z for z in found if all(each.vanishes(z) for each in others)]
    return (z for z in found if positive is None or Floats(positive).terms(z).sum() > 0)


def fits(condition: Condition, curve: Curve) -> bool:
    """Whether a curve's solutions lie on a formula, as far as they are accurate."""
    if condition.kind != curve.kind or not isinstance(curve.solutions[len(curve.solutions) // 2], Equilibrium):
        return False
    field, formula = curve._field, Floats(condition._locus.polynomials[0])
    for p in (field.free_values(each.parameters) for each in curve.solutions):
        shifts = np.vstack((0 * p, np.diag(CENTRAL_DIFFERENCE * field.span(p))))
        here, *beside = (formula.terms(np.append(np.zeros(field.n), p + shift)) for shift in shifts)
        slope = sum(abs(each.sum() - here.sum()) for each in beside) / CENTRAL_DIFFERENCE
        if abs(here.sum()) > ORBITS * slope + ROUND_OFF * np.abs(here).sum() + TINY:
            return False
    return True
