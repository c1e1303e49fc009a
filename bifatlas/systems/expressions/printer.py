"""Expressions to text that the parser reads back."""

from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction

import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.algebra import FUNCTIONS, HALF, Expression, branches, exact
from bifatlas.systems.expressions.limits import EXCERPT

_SUM, _PRODUCT, _POWER, _ATOM = range(1, 5)  # how tightly a piece of text holds together; a condition has 0
_INFIX = {"StrictLessThan": "<", "LessThan": "<=", "Equality": "==", "Unequality": "!=", "And": "&", "Or": "|"}
_RENAMED = {"ceiling": "ceil"}


def to_text(expression: Expression, names: Collection[str] = ()) -> str:
    """The expression as text. `names` are the model's own, one of which may hide `pi`.

    >>> x, y = se.symbols("x y")
    >>> to_text(x**2 / (1 + y) - se.exp(-x) / 10)
    'x^2/(1 + y) - 0.1*exp(-x)'
    """

    def text(e: Expression, needed: int = 0) -> str:
        written, tightness = write(e)
        return written if tightness >= needed else f"({written})"

    def write(e: Expression) -> tuple[str, int]:
        kind = type(e).__name__
        if e.is_Symbol:
            return e.name, _ATOM
        if e.is_Number:
            written = number_text(e)
            return written, _SUM if written[0] == "-" else _PRODUCT if "/" in written else _ATOM
        if e == se.pi:
            return "acos(-1)" if "pi" in names else "pi", _ATOM
        if e == se.E:
            return "exp(1)", _ATOM
        if e in (se.true, se.false):
            return str(int(e == se.true)), _ATOM
        if e.is_Add:
            terms = sorted((text(term, _SUM) for term in e.args), key=lambda t: (t[0] == "-", t))
            return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:]), _SUM
        if e.is_Mul or is_reciprocal(e):
            negative, above, below = fraction(e)
            written = "*".join(text(factor, _POWER) for factor in above) or "1"
            if len(below) > 1:
                written += f"/({'*'.join(text(factor, _POWER) for factor in below)})"
            elif below:
                written += f"/{text(below[0], _POWER)}"
            return "-" * negative + written, _SUM if negative else _PRODUCT
        if e.is_Pow:
            base, exponent = e.args
            if base == se.E or exponent == HALF:
                return f"exp({text(exponent)})" if base == se.E else f"sqrt({text(base)})", _ATOM
            return f"{text(base, _ATOM)}^{text(exponent, _ATOM)}", _POWER
        if kind == "Piecewise":
            pairs = branches(e)
            if pairs[-1][1] != se.true:
                raise ModelError("a Piecewise needs a last value, with the condition True")
            return f"piecewise({', '.join(text(part) for part in e.args[:-1])})", _ATOM
        if kind in _INFIX:
            return f" {_INFIX[kind]} ".join(text(part, _SUM) for part in e.args), 0
        name = e.get_name() if hasattr(e, "get_name") else kind
        if name != kind and name in names and len(e.args) == 1:
            if e.args[0].is_Symbol and e.args[0].name not in names:
                return name, _ATOM  # x(t)
            raise ModelError(f"{str(e)[:EXCERPT]} is a delay, and bifatlas does not model delays")
        if (function := _RENAMED.get(name, name.lower())) not in FUNCTIONS or kind in (
            "FunctionSymbol",
            "AppliedUndef",
        ):
            raise ModelError(
                f"{str(e)[:EXCERPT]} is not among the functions that bifatlas can differentiate and compile"
            )
        return f"{function}({', '.join(map(text, e.args))})", _ATOM

    return text(expression)


def is_reciprocal(e: Expression) -> bool:
    return bool(e.is_Pow and e.args[0] != se.E and e.args[1].is_Number and e.args[1].is_negative)


def fraction(product: Expression) -> tuple[bool, list[Expression], list[Expression]]:
    """Whether a product has a minus sign, and the factors above and below its bar, simple ones first."""
    negative, above, below = False, [], []
    for factor in product.args if product.is_Mul else [product]:
        if factor.is_Number and factor.is_negative:
            negative, factor = True, -factor
        if factor.is_Rational and "/" in number_text(factor):
            above.append(se.Integer(factor.p))
            below.append(se.Integer(factor.q))
        elif is_reciprocal(factor):
            below.append(factor.args[0] ** -factor.args[1])
        else:
            above.append(factor)

    def ordered(factors: list[Expression]) -> list[Expression]:
        def rank(f: Expression) -> tuple[int, str]:
            base = f.args[0] if f.is_Pow else f
            return (0, "") if f.is_Number else (1, base.name) if base.is_Symbol else (2, "")

        return sorted((f for f in factors if f != 1), key=rank)

    return negative, ordered(above), ordered(below)


def number_text(number: Expression) -> str:
    """A number exactly: as a decimal if it has a short one, else as a fraction."""
    if not number.is_Rational:
        if not number.is_Float:
            hint = ". If I is a name of yours, make it a Symbol" if number.is_complex else ""
            raise ModelError(f"the constant {number} is not a finite real number{hint}")
        number = exact(float(number))
    p, q = int(number.p), int(number.q)
    short = repr(float(number)).removesuffix(".0")
    if "inf" not in short and Fraction(Decimal(short)) == Fraction(p, q):
        return short
    return str(p) if q == 1 else f"{p}/{q}"
