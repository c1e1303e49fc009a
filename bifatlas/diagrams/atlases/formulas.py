"""A rational model's closed forms show every local curve that there is. Any that the scans have missed is continued."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.conversion import equilibrium, solution_of
from bifatlas.continuation.bifurcations.kinds import Kind
from bifatlas.continuation.bifurcations.restart import resume
from bifatlas.continuation.bifurcations.solutions import Point
from bifatlas.continuation.engine.field_problem import parameters_of
from bifatlas.continuation.engine.protocol import within_limits
from bifatlas.continuation.tolerances import SLACK
from bifatlas.diagrams.atlases.curves import Curves
from bifatlas.diagrams.closed_forms import Floats, closed_forms, equilibria_on
from bifatlas.systems.exact.elimination import Polynomial, univariate
from bifatlas.systems.field import Field

_LINES = (np.arange(5) + 0.4137) / 5  # shares of the window. A stretch may end between two, where it leaves the bounds.
_MOST_DEGREE = 12  # of a formula whose turning points are solved for
_NEAR = 1e-4  # of the window: a curve this near a formula's point is its own; and the edge is left to the scans


def scan_formulas(found: Curves) -> None:
    field = found.field
    forms = closed_forms(field.model, field.free)
    for condition in (each for each in forms.found if found.wanted(Kind(each.kind))) if forms else ():
        kind = Kind(condition.kind)
        for p, across in _points_on(condition._locus.polynomials[0], field):
            if any(gap < _NEAR for _, gap in found.gaps(kind, field.axes.share(p))):
                continue
            for z in equilibria_on(condition, p):
                within = field.lifting(p).margins(z[: field.n]).min() > -SLACK
                step = resume(field, kind, equilibrium(field, field.rounded(z))) if within else None
                if step and within_limits(step) and np.abs((parameters_of(step) - p) / field.span(p)).max() < _NEAR:
                    found.seed(Point(kind, solution_of(step)), across)


def _points_on(polynomial: Polynomial, field: Field) -> Iterator[tuple[Array, str]]:
    """Where a formula crosses a few lines, with the parameter that each keeps fixed.

    One line lies between each two places at which the formula turns back, so that no oval is too small.
    """
    formula, n = Floats(polynomial), field.n
    for axis in (0, 1):
        values = field.axes.value(np.column_stack((_LINES, _LINES)))[:, axis].tolist()
        turns = _turns(polynomial, n + axis, n + 1 - axis) if axis == 0 else []
        for value in values + [(a + b) / 2 for a, b in pairwise(turns)]:
            for root in formula.roots(np.append(np.zeros(n), [value, value]), n + 1 - axis):
                if field.window_margin(p := np.roll([value, root], axis)) > _NEAR:
                    yield p, field.free[axis]


def _turns(polynomial: Polynomial, x: int, y: int) -> list[float]:
    """The values of x at which two roots in y meet."""
    if polynomial.degrees()[y] < 2 or polynomial.total_degree() > _MOST_DEGREE:
        return []
    roots = univariate(polynomial.discriminant(y), x).complex_roots()
    return sorted(float(root.real) for root, _ in roots if root.imag == 0)
