"""How explicit time is read: as t → ∞, where a stimulus has ended or stays on, and a forcing remains.

Each part of a rate is reduced to its leading term c·exp(a·t)·t^k. States count as bounded, and so does a periodic
function of t, so c may hold both.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from math import copysign, inf, isnan
from typing import NamedTuple

import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions import algebra
from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression, branches, names_of, substituted
from bifatlas.systems.periodic import evaluated, waves

Rates = tuple[Expression, ...]
_BOUNDED = (0.0, 0.0)
_SLOWLY = (0.0, -1e-9)  # how fast a sum vanishes whose leading terms cancel, for all that is known
_UNKNOWN = se.Symbol("what is left")  # the coefficient of such a sum
_LEVELS_OFF = {"tanh": (-1, 1), "coth": (-1, 1), "erf": (-1, 1), "erfc": (2, 0), "atan": (-se.pi / 2, se.pi / 2)}
_OF_EXPONENTIALS = {
    "cosh": lambda u: (se.exp(u) + se.exp(-u)) / 2,
    "sinh": lambda u: (se.exp(u) - se.exp(-u)) / 2,
    "sech": lambda u: 2 / (se.exp(u) + se.exp(-u)),
}


AFTER_THE_STIMULUS = (
    "This is the system after the stimulus, as {0} → ∞: what ends or dies away in time is left out, and what stays on "
    "is on."
)
FROZEN = (
    "The equations neither settle nor repeat in time, so {0} is frozen. It is a parameter, which starts at 0, and can "
    "be set and varied."
)
DOSED = (
    "The stimulus changes what is conserved afterwards. Totals are those of the initial state, without what the "
    "stimulus adds: set {0} to include it."
)


class Reading(NamedTuple):
    """Rates that are autonomous or periodic, or None if there are none; and whether a stimulus was left out."""

    rates: Rates | None
    after_stimulus: bool = False


def read_time(rates: Rates, time: Expression, values: Mapping[str, float]) -> Reading:
    """What is left of the time at these values of the parameters."""
    rates = silenced(rates, time, values)
    found = Reading(rates) if waves(rates, time) is not None else Reading(in_the_end(rates, time, values), True)
    periods = waves(found.rates or (), time) or ()
    if found.rates and not periods:  # any time that is left cancels, as where one ramp undoes another
        return found._replace(rates=substituted(found.rates, ((time, ZERO),)))
    return found if names_of(periods) <= values.keys() else Reading(None)  # a period must not depend on the state


class _NoLimit(Exception):
    pass


class _Leading(NamedTuple):
    order: tuple[float, float]  # a and k
    coefficient: Expression


def silenced(rates: Rates, time: Expression, values: Mapping[str, float]) -> Rates:
    """The rates without the time that a parameter's zero value takes out of them.

    >>> a, t, x = se.symbols("a t x")
    >>> silenced((a * se.sin(t) - a * x,), t, {"a": 0.0})
    (-a*x,)
    """
    return _silenced(rates, time, frozenset(name for name, value in values.items() if value == 0))


@lru_cache(maxsize=128)
def _silenced(rates: Rates, time: Expression, names: frozenset[str]) -> Rates:
    zeros = {se.Symbol(name): ZERO for name in names}

    @cache
    def quiet(e: Expression) -> Expression:
        if e == time or time not in e.free_symbols or e.free_symbols.isdisjoint(zeros):
            return e
        try:
            e = _rebuilt(e, [*map(quiet, e.args)])
            simpler = e.xreplace(zeros) if time in e.free_symbols else e
        except (RuntimeError, ModelError):  # a zero divides
            return e
        return e if time in simpler.free_symbols or any(word in str(simpler) for word in ("zoo", "nan")) else simpler

    return tuple(map(quiet, rates))


def _rebuilt(e: Expression, arguments: list[Expression]) -> Expression:
    """The same operation on other arguments."""
    if isinstance(e, se.Piecewise):
        return algebra.piecewise(*arguments[:-1])
    return e.func(*arguments) if tuple(arguments) != e.args else e


def in_the_end(rates: Rates, time: Expression, values: Mapping[str, float]) -> Rates | None:
    """The autonomous or periodic rates that these tend to, at these values of the parameters; None if there are none.

    >>> a, t, x = se.symbols("a t x")
    >>> in_the_end((t * se.exp(-a * t) + x * t / (1 + t),), t, {"a": 1.0}), in_the_end((a * t,), t, {"a": 1.0})
    ((x,), None)
    """
    used = {symbol.name for rate in rates if time in rate.free_symbols for symbol in rate.free_symbols}
    return _in_the_end(rates, time, tuple((name, value) for name, value in values.items() if name in used))


@lru_cache(maxsize=128)
def _in_the_end(rates: Rates, time: Expression, values: tuple[tuple[str, float], ...]) -> Rates | None:
    try:
        limits = tuple(map(_Limits(time, dict(values)).limit, rates))
    except (_NoLimit, ModelError, RuntimeError):  # the last two if a limit divides by zero
        return None
    return limits if waves(limits, time) is not None else None


class _Limits:
    def __init__(self, time: Expression, values: Mapping[str, float]) -> None:
        self.time, self.values = time, values
        self.leading, self.settled = cache(self._leading), cache(self._settled)

    def limit(self, e: Expression) -> Expression:
        order, coefficient = self.leading(self.settled(e))
        if order > _BOUNDED or (order == _BOUNDED and _UNKNOWN in coefficient.free_symbols):
            raise _NoLimit
        return coefficient if order == _BOUNDED else ZERO

    def _repeats(self, e: Expression) -> bool:
        return self.time not in e.free_symbols or waves((e,), self.time) is not None

    def _value(self, constant: Expression) -> float:
        """That of a formula of the parameters."""
        if not names_of((constant,)) <= self.values.keys():
            raise _NoLimit
        if not abs(value := evaluated(constant, self.values)) < inf:
            raise _NoLimit
        return value

    def _sign(self, constant: Expression) -> float:
        if not (value := self._value(constant)):
            raise _NoLimit
        return copysign(1, value)

    def _settled(self, e: Expression) -> Expression:
        """The expression, once each comparison has its final outcome. Cases that are over may hold anything."""
        if e == self.time or self._repeats(e):
            return e
        if e.is_Relational:
            order, level = self.leading(self.settled(e.args[0]) - self.settled(e.args[1]))
            return e.func(level if order == _BOUNDED else se.Integer(int(self._sign(level))), ZERO)
        if isinstance(e, se.Piecewise):
            cases: list[Expression] = []
            for value, test in branches(e):
                if (test := self.settled(test)) != se.false:
                    cases += [self.settled(value), test]
                if test == se.true:
                    break
            return algebra.piecewise(*cases[:-1])
        return _rebuilt(e, [*map(self.settled, e.args)])

    def _leading(self, e: Expression) -> _Leading:
        if e == self.time:
            return _Leading((0.0, 1.0), ONE)
        if self._repeats(e):
            return _Leading(_BOUNDED, e)
        if e.is_Add:
            return self._of_sum(e)
        if e.is_Mul:
            orders, coefficients = zip(*map(self.leading, e.args))
            a, k = map(sum, zip(*orders))
            if isnan(a + k):
                raise _NoLimit
            return _Leading((a, k), se.Mul(*coefficients))
        if e.is_Pow:
            return self._of_power(*e.args)
        if (kind := type(e).__name__) in _OF_EXPONENTIALS:
            return self.leading(_OF_EXPONENTIALS[kind](e.args[0]))
        if kind in _LEVELS_OFF and (inner := self.leading(e.args[0])).order > _BOUNDED:
            level = se.sympify(_LEVELS_OFF[kind][self._sign(inner.coefficient) > 0])
            return _Leading(_BOUNDED, level) if level != 0 else _Leading((-inf, 0.0), ONE)
        if kind in ("sin", "cos") and self.leading(e.args[0]).order > _BOUNDED:
            return _Leading(_BOUNDED, e)  # a chirp, which is harmless only if it dies away
        limit = _rebuilt(e, [each if algebra.is_condition(each) else self.limit(each) for each in e.args])
        if not limit.free_symbols and not abs(evaluated(limit, {})) < inf:
            raise _NoLimit
        return _Leading(_BOUNDED, limit) if limit != 0 else _Leading(_SLOWLY, _UNKNOWN)

    def _of_sum(self, e: Expression) -> _Leading:
        terms = {term: self.leading(term) for term in e.args if not isinstance(self._stair(term), se.floor)}
        growing = [term for term in e.args if term not in terms or terms[term].order > _BOUNDED]
        if growing and self._repeats(sawtooth := se.Add(*growing)):
            terms = {term: terms[term] for term in terms.keys() - growing} | {sawtooth: _Leading(_BOUNDED, sawtooth)}
        elif len(terms) < len(e.args):
            raise _NoLimit
        order = max(each.order for each in terms.values())
        coefficient = se.Add(*(each.coefficient for each in terms.values() if each.order == order))
        if coefficient == 0 and order > _BOUNDED and (expanded := se.expand(e)) != e:
            return self.leading(expanded)
        if coefficient == 0 and order > _BOUNDED:
            raise _NoLimit
        return _Leading(order, coefficient) if coefficient != 0 else _Leading(min(order, _SLOWLY), _UNKNOWN)

    def _stair(self, term: Expression) -> Expression:
        """The factor of a term that has the time, if it is one alone and does not repeat."""
        factors = [each for each in (term.args if term.is_Mul else [term]) if not self._repeats(each)]
        return factors[0] if len(factors) == 1 else ONE

    def _of_power(self, base: Expression, exponent: Expression) -> _Leading:
        if self.time not in exponent.free_symbols:
            (a, k), coefficient = self.leading(base)
            if (a, k) == _BOUNDED:
                return _Leading(_BOUNDED, coefficient**exponent)
            if (n := self._value(exponent)) <= 0 and _UNKNOWN in coefficient.free_symbols:
                raise _NoLimit
            return _Leading((a * n, k * n), coefficient**exponent) if n else _Leading(_BOUNDED, ONE)
        order, coefficient = self.leading(u := exponent * se.log(base))
        if order <= _BOUNDED:
            return _Leading(_BOUNDED, se.exp(self.limit(u)))
        if order == (0, 1) and self._repeats(rest := se.expand(u - coefficient * self.time)):
            return _Leading((self._value(coefficient), 0.0), se.exp(rest))
        beyond = self._sign(coefficient) * inf  # every exponential; or for a slower exponent, every power
        return _Leading((beyond, 0.0) if order >= (0, 1) else (0.0, beyond), ONE)
