"""Whether expressions are periodic in one symbol, time or a state, and with which period. It is read off their form."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache, lru_cache
from math import gcd, inf, isnan, lcm

import symengine as se

from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression, branches, kinds

_TURNS = dict.fromkeys(("sin", "cos", "sec", "csc"), 2 * se.pi) | dict.fromkeys(("tan", "cot"), se.pi) | {"floor": ONE}
_MOST_TURNS = 100  # of one wave within a common period. With more, two waves are as good as incommensurate.
_WHOLE = 1e-9  # the round-off of a ratio of periods


class _Aperiodic(Exception):
    pass


def has_waves(expressions: Iterable[Expression]) -> bool:
    return any(not _TURNS.keys().isdisjoint(kinds(each)) for each in expressions)


@lru_cache(maxsize=1024)
def waves(expressions: tuple[Expression, ...], x: Expression) -> tuple[Expression, ...] | None:
    """The periods of the sines and sawteeth of x, if the expressions depend on x through those alone.

    >>> t, w = se.symbols("t w")
    >>> waves((se.cos(w * t), t - se.floor(t)), t), waves((t * se.cos(t),), t)
    ((2*pi/w, 1), None)
    """
    periods: dict[Expression, None] = {}

    @cache
    def drift(e: Expression) -> Expression:
        """The slope s for which e - s·x is periodic."""
        if e == x or not (moving := _holders(e).get(x)):
            return ONE if e == x else ZERO
        if e.is_Add:
            return se.expand(se.Add(*map(drift, moving)))
        if e.is_Relational:
            return level(se.expand(drift(e.args[0]) - drift(e.args[1])))
        if e.is_Mul and len(moving) == 1:
            return se.Mul(*(drift(factor) if factor == moving[0] else factor for factor in e.args))
        if (kind := type(e).__name__) in _TURNS and (slope := drift(e.args[0])) != 0:
            periods[_TURNS[kind] / slope] = None
            return slope if kind == "floor" else ZERO
        arguments = [part for pair in branches(e) for part in pair] if isinstance(e, se.Piecewise) else e.args
        return level(*map(drift, arguments))

    def level(*slopes: Expression) -> Expression:
        if any(slope != 0 for slope in slopes):
            raise _Aperiodic
        return ZERO

    try:
        level(*map(drift, expressions))
    except _Aperiodic:
        return None
    return tuple(periods)


@lru_cache(maxsize=2**15)  # a network of phases asks about the same long sums for each of its states
def _holders(e: Expression) -> dict[Expression, list[Expression]]:
    """By symbol, the arguments that hold it."""
    found: dict[Expression, list[Expression]] = {}
    for argument in e.args:
        for symbol in argument.free_symbols:
            found.setdefault(symbol, []).append(argument)
    return found


def evaluated(e: Expression, values: Mapping[str, float]) -> float:
    """An expression's value at these values of its symbols; infinite if it has none."""
    return _evaluated(e, *[(symbol, values[symbol.name]) for symbol in e.free_symbols])


@lru_cache(maxsize=256)  # every orbit asks for the times of the forcing's jumps, which seldom change
def _evaluated(e: Expression, *values: tuple[Expression, float]) -> float:
    try:
        if values and "Piecewise" in kinds(e):  # symengine's own comparisons tell 1.0 from 1
            symbols, numbers = zip(*values)
            return inf if isnan(value := float(se.Lambdify(symbols, [e], backend="lambda")(numbers)[0])) else value
        return float(e.xreplace({symbol: se.RealDouble(value) for symbol, value in values}))
    except (RuntimeError, TypeError, ArithmeticError):
        return inf


def ratio(a: float, b: float) -> Fraction | None:
    """|a / b|, if that is a fraction of small whole numbers."""
    if not (0 < abs(a) < inf and 0 < abs(b) < inf):
        return None
    share = Fraction(min(abs(a / b), abs(b / a))).limit_denominator(_MOST_TURNS)
    if not (share and abs(share * max(abs(a / b), abs(b / a)) - 1) < _WHOLE):
        return None
    return share if abs(a) < abs(b) else 1 / share


def common(periods: tuple[Expression, ...], values: Mapping[str, float]) -> Expression | None:
    """The least positive multiple of all the periods, as a multiple of the first.

    >>> common((se.pi, 2 * se.pi / 3), {}), common((se.pi, ONE), {})
    (2*pi, None)
    """
    first, multiple = evaluated(periods[0], values), Fraction(1)
    for period in periods:
        if not (share := ratio(evaluated(period, values), first)):
            return None
        multiple = Fraction(lcm(multiple.numerator, share.numerator), gcd(multiple.denominator, share.denominator))
    return (1 if first > 0 else -1) * multiple.numerator * periods[0]
