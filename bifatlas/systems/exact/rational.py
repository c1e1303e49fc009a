"""A rational model as quotients of polynomials with whole coefficients."""

from collections.abc import Sequence
from functools import cache, reduce

import symengine as se
from flint import fmpz_mpoly_ctx

from bifatlas.errors import InputError
from bifatlas.systems.exact.criteria import System
from bifatlas.systems.exact.elimination import Budget, Polynomial
from bifatlas.systems.expressions.algebra import Expression, exact
from bifatlas.systems.expressions.printer import to_text
from bifatlas.systems.model import Model
from bifatlas.systems.totals import totals_of

Quotient = tuple[Polynomial, Polynomial]
_SHOWN = 80  # characters of a term, in an error
_PAIRS = 64  # of terms, whose products cost as much as one word of a resultant


def system_of(model: Model, symbolic: Sequence[str], budget: Budget) -> tuple[System, list[Expression]]:
    """The rates of the independent states; and the symbols of those states and of the symbolic parameters."""
    if model._time is not None:
        raise InputError("Closed forms need an autonomous model, and this one is forced: it holds the time.")
    totals, states = totals_of(model, tuple(symbolic)), [*map(se.Symbol, model.variables)]
    eliminated = {states[i]: exact(c) + terms for (i, terms), c in zip(totals.elimination(), totals.constants())}
    fixed = {se.Symbol(name): exact(value) for name, value in model.parameters.items() if name not in symbolic}
    symbols = [states[i] for i in totals.kept] + [*map(se.Symbol, symbolic)]
    ring = fmpz_mpoly_ctx.get(("v", len(symbols) + 1))
    one = ring.constant(1)

    def times(a: Quotient, b: Quotient) -> Quotient:
        budget.spend((len(a[0]) * len(b[0]) + len(a[1]) * len(b[1])) / _PAIRS)
        return a[0] * b[0], a[1] * b[1]

    def plus(a: Quotient, b: Quotient) -> Quotient:
        common = a[1].gcd(b[1])
        (first, below), (second, _) = times(a, (b[1] / common,) * 2), times(b, (a[1] / common, one))
        return first + second, below

    @cache
    def quotient(e: Expression) -> Quotient:
        if e in symbols:
            return ring.gen(symbols.index(e)), one
        if e in eliminated:
            return quotient(eliminated[e])
        if not (known := e.xreplace(fixed)).free_symbols:
            above, below = (known if known.is_Rational else exact(_number(known))).get_num_den()
            return one * int(above), one * int(below)
        if e.is_Add or e.is_Mul:
            return reduce(plus if e.is_Add else times, map(quotient, e.args))
        if e.is_Pow and (power := e.args[1].xreplace(fixed)).is_Integer:
            return reduce(times, [quotient(e.args[0])[:: 1 if power > 0 else -1]] * abs(int(power)), (one, one))
        names = sorted({*map(str, (e.args[1] if e.is_Pow else e).free_symbols)} & {*symbolic})
        fixable = names and not {*map(str, (e.args[1] if e.is_Pow else e).free_symbols)} & {*model.variables}
        hint = f" Leave {', '.join(names)} out of `symbolic`, to fix the value." if fixable else ""
        raise InputError(f"Closed forms need a rational model, and {to_text(e)[:_SHOWN]} is not rational.{hint}")

    rates = [quotient(model._rates[i]) for i in totals.kept]
    if any(below.is_zero() for _, below in rates):
        raise InputError("The equations divide by zero at these values of the parameters.")
    above, below = zip(*map(lowest, rates))
    return System(above, below, model.discrete), symbols


def _number(constant: Expression) -> float:
    try:
        return float(constant)
    except (TypeError, RuntimeError):
        raise InputError("The equations are not finite and real at these values of the parameters.") from None


def lowest(quotient: Quotient) -> Quotient:
    common = quotient[0].gcd(quotient[1])
    return quotient[0] / common, quotient[1] / common
