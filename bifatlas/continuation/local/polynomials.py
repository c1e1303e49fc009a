"""Polynomial fields in the plane, in exact arithmetic, in which no multiple or distant root can be lost.

A polynomial is an array of fractions: c[i] is the coefficient of xⁱ, and c[i, j] that of xⁱyʲ.
"""

import math
from fractions import Fraction

import numpy as np
import symengine as se
from flint import ctx, fmpq, fmpq_mpoly_ctx, fmpq_poly
from numpy.polynomial import polynomial as poly

from bifatlas.arrays import Array
from bifatlas.continuation.local.centre import RESOLUTION
from bifatlas.continuation.tolerances import ROUND_OFF
from bifatlas.errors import InputError
from bifatlas.systems.compiler.jets import Form
from bifatlas.systems.expressions.algebra import Expression, exact
from bifatlas.systems.model import Model

MAX_DEGREE = 20
MAX_INTERSECTIONS = 36  # the product of the two degrees
_BITS = 100  # of a root, so that it rounds to the nearest float


def planar_polynomials(model: Model) -> Array:
    """The two rates of a planar polynomial model of degree d, in an array of shape (2, d + 1, d + 1)."""
    if len(model.variables) != 2:
        raise InputError(f"The Poincaré disc needs a model with two states, and this one has {len(model.variables)}.")
    if model.discrete or model.period:
        raise InputError("The Poincaré disc needs an autonomous flow, and this model is a map or is forced.")
    x, y = map(se.Symbol, model.variables)
    values = {se.Symbol(name): exact(value) for name, value in model.parameters.items()}
    table = np.full((2, MAX_DEGREE + 1, MAX_DEGREE + 1), Fraction(0))
    for row, name, expression in zip(table, model.variables, model.expressions):
        rate = expression.xreplace(values)
        if (degree := _degree(rate, {x, y})) > MAX_DEGREE:
            fault = f"has degree {degree:.0f}" if math.isfinite(degree) else "is not a polynomial in the states"
            raise InputError(
                f"The Poincaré disc needs polynomials of degree up to {MAX_DEGREE}, and the equation for {name!r} "
                f"{fault}. Multiplying both equations by a positive denominator keeps their orbits."
            )
        rate = se.expand(rate)
        for term in rate.args if rate.is_Add else [rate]:
            number = term.xreplace({x: se.Integer(1), y: se.Integer(1)})
            try:
                row[int(_degree(term, {x})), int(_degree(term, {y}))] += _fraction(number)
            except (TypeError, ValueError, OverflowError, RuntimeError):
                raise InputError(f"The equation for {name!r} is not finite and real at these parameters.") from None
    size = max(map(total_degree, table)) + 1
    return table[:, :size, :size]


def total_degree(c: Array) -> int:
    return int(np.argwhere(c != 0).sum(axis=1).max(initial=0))


def evaluate(field: Array, point: Array) -> Array:
    """The two rates, from coefficients that are floats."""
    return np.asarray(field @ point[1] ** np.arange(field.shape[2]) @ point[0] ** np.arange(field.shape[1]))


def derivative(field: Array, point: Array, order: int) -> Form:
    """The field's derivative of this order, from coefficients that are floats."""
    tables = (poly.polyder(poly.polyder(field, order - k, axis=1), k, axis=2) for k in range(order + 1))
    partials = np.array([evaluate(table, point) for table in tables])
    indices = np.indices((2,) * (order + 1)).reshape(order + 1, -1)
    return Form(indices, partials[indices[1:].sum(axis=0), indices[0]], (2, 2))


def common_roots(field: Array) -> list[Array]:
    """All real points at which both polynomials vanish. Those that floating point cannot tell apart are listed once."""
    if (count := math.prod(map(total_degree, field))) > MAX_INTERSECTIONS:
        raise InputError(f"The product of the equations' degrees is {count}, and the limit is {MAX_INTERSECTIONS}.")
    if any(c.any() and not total_degree(c) for c in field):
        return []
    eliminants = [_resultant(*field), _resultant(*field.transpose(0, 2, 1))]
    if not all(c.any() for c in eliminants):
        raise InputError("The equations have a common factor, so their equilibria may fill a curve. Divide it out.")
    rates, found = field.astype(float), list[Array]()
    xs, ys = map(real_roots, eliminants)
    for point in (np.array([x, y]) for x in xs for y in ys):
        is_root = (abs(evaluate(rates, point)) <= ROUND_OFF * evaluate(abs(rates), abs(point))).all()
        if is_root and not any(np.allclose(point, other, rtol=RESOLUTION, atol=0) for other in found):
            found.append(point)
    return found


def real_roots(c: Array) -> list[float]:
    """The distinct real roots of a polynomial that is not zero, to the last digit.

    >>> real_roots(np.array([Fraction(k) for k in (0, 4, 0, -3, 1)]))  # x (x + 1) (x - 2)²
    [-1.0, 0.0, 2.0]
    """
    with ctx.workprec(_BITS):
        roots = fmpq_poly([*map(_exactly, c)]).complex_roots()
    return sorted(x for root, _ in roots if root.imag == 0 and math.isfinite(x := float(root.real)))


def _resultant(p: Array, q: Array) -> Array:
    """The polynomial in x whose roots are where p(x, ·) and q(x, ·) have a common root."""
    ring = fmpq_mpoly_ctx.get(("x", "y"))
    first, second = (ring.from_dict({powers: _exactly(value) for powers, value in np.ndenumerate(c)}) for c in (p, q))
    terms = {int(i): Fraction(int(value.p), int(value.q)) for (i, _), value in first.resultant(second, "y").terms()}
    return np.array([terms.get(i, Fraction(0)) for i in range(max(terms, default=0) + 1)])


def _exactly(value: Fraction) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))


def _degree(expression: Expression, states: set[Expression]) -> float:
    """The degree before any terms cancel; infinite if this is no polynomial."""
    if not expression.free_symbols & states:
        return 0
    if expression.is_Add or expression.is_Mul:
        degrees = [_degree(part, states) for part in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.args[1].is_Integer and expression.args[1] > 0:
        return float(expression.args[1]) * _degree(expression.args[0], states)
    return 1 if expression.is_Symbol else math.inf


def _fraction(number: Expression) -> Fraction:
    return Fraction(*map(int, number.get_num_den())) if number.is_Rational else Fraction(float(number))
