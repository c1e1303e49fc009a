"""Interval arithmetic with outward rounding, on many boxes at once.

An interval is an array whose first axis is (lower, upper). NaN ends mean that nothing is known, as where the expression
is undefined in part of the box. Call with NumPy's warnings off.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import symengine as se

from bifatlas.arrays import Array
from bifatlas.systems.expressions.algebra import Expression

# IEEE 754 rounds + - × ÷ correctly. NumPy's other functions are good to 4 units in the last place: allow for 16.
_LIBRARY_ERROR = 16 * np.finfo(float).eps
_UNDERFLOW = np.finfo(float).tiny
_ROUNDED_ZERO = -1e-290  # outward rounding takes an end that is exactly 0 below it, but not as far as this
_PHASE_ERROR = 1e-12  # relative: far more than a division by 2π loses
_EXACT_INTEGERS = 2**53  # a float holds every whole number below this


class Unsupported(Exception):
    """The expression uses a function that has no interval version."""


def outward(lower: Array, upper: Array) -> Array:
    return np.array([np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)])


def add(a: Array, b: Array) -> Array:
    return outward(a[0] + b[0], a[1] + b[1])


def subtract(a: Array, b: Array) -> Array:
    return outward(a[0] - b[1], a[1] - b[0])


def multiply(a: Array, b: Array) -> Array:
    one, other = a[0] * b, a[1] * b
    low, high = np.minimum(one, other), np.maximum(one, other)
    return outward(np.minimum(low[0], low[1]), np.maximum(high[0], high[1]))


def matmul(a: Array, b: Array) -> Array:
    return reduce(add, (multiply(a[..., :, k, None], b[..., None, k, :]) for k in range(a.shape[-1])))


def _widen(ends: Array) -> Array:
    """The interval between two values from the mathematical library, in either order."""
    lower, upper = np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1])
    return np.array(
        [lower - (_LIBRARY_ERROR * abs(lower) + _UNDERFLOW), upper + (_LIBRARY_ERROR * abs(upper) + _UNDERFLOW)]
    )


def _monotone(function: Callable[[Array], Array], a: Array) -> Array:
    largest = np.finfo(float).max  # an overflow still says on which side of it the value lies
    ends = function(a)
    return _widen(np.array([np.minimum(ends[0], largest), np.maximum(ends[1], -largest)]))


def _absolute(a: Array) -> Array:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])])


def _exp(a: Array) -> Array:
    return np.maximum(_monotone(np.exp, a), 0)


def _log(a: Array) -> Array:
    return _monotone(np.log, np.where(a[0] > _ROUNDED_ZERO, np.maximum(a, 0), np.nan))


def _whole_power(n: int, a: Array) -> Array:
    if n < 0:
        lower, upper = _whole_power(-n, a) if n < -1 else a
        pole = ~((lower > 0) | (upper < 0))
        return outward(np.where(pole, -np.inf, 1 / upper), np.where(pole, np.inf, 1 / lower))
    return _monotone(lambda ends: ends**n, a if n % 2 else _absolute(a))


def _power(base: Array, exponent: Array) -> Array:
    return _exp(multiply(exponent, _log(base)))


def _wave(function: Callable[[Array], Array], crest: float, a: Array) -> Array:
    """Sine or cosine, which has a maximum after `crest` turns."""
    turns = a / (2 * np.pi) - crest
    slack = _PHASE_ERROR * (1 + abs(turns))
    first, last = turns[0] - slack[0], turns[1] + slack[1]
    lower, upper = _widen(function(a))
    trough, peak = np.floor(last - 0.5) >= first - 0.5, np.floor(last) >= first
    return np.array([np.where(trough, -1, lower), np.where(peak, 1, upper)])


# A condition is an interval too: (whether it holds everywhere, whether it may hold somewhere).
def _less(a: Array, b: Array) -> Array:
    """Both < and ≤: where the two sides may be equal, the condition is left open."""
    return np.array([a[1] < b[0], ~(a[0] > b[1])], float)


def _equal(a: Array, b: Array) -> Array:
    return np.minimum(_less(a, b), _less(b, a))


def _piecewise(*pieces: Array) -> Array:
    """The hull of the values whose conditions may be the first to hold."""
    lower, upper, reached = np.array(np.inf), np.array(-np.inf), np.array(True)
    for value, (surely, possibly) in zip(pieces[::2], pieces[1::2]):
        lower = np.minimum(lower, np.where(reached & (possibly > 0), value[0], np.inf))
        upper = np.maximum(upper, np.where(reached & (possibly > 0), value[1], -np.inf))
        reached = reached & (surely == 0)
    return np.where(reached, np.nan, np.array([lower, upper]))


_OPERATIONS: dict[str, Callable[..., Array]] = {
    "Add": lambda *terms: reduce(add, terms),
    "Mul": lambda *factors: reduce(multiply, factors),
    "Pow": _power,
    "log": _log,
    "sin": partial(_wave, np.sin, 0.25),
    "cos": partial(_wave, np.cos, 0.0),
    "tanh": partial(_monotone, np.tanh),
    "sinh": partial(_monotone, np.sinh),
    "atan": partial(_monotone, np.arctan),
    "cosh": lambda a: _monotone(np.cosh, _absolute(a)),
    "Piecewise": _piecewise,
    "StrictLessThan": _less,
    "LessThan": _less,
    "Equality": _equal,
    "Unequality": lambda a, b: 1 - _equal(a, b)[::-1],
    "And": lambda *conditions: reduce(np.minimum, conditions),
    "Or": lambda *conditions: reduce(np.maximum, conditions),
    "Not": lambda condition: 1 - condition[::-1],
}


class Enclosure:
    """The natural interval extension of some expressions, in which each common part is evaluated once."""

    def __init__(self, expressions: Sequence[Expression], symbols: Sequence[Expression]) -> None:
        self.steps: list[tuple[Callable[..., Array], list[int]]] = []
        self._places = {symbol: k for k, symbol in enumerate(symbols)}
        self._outputs = [self._place(expression) for expression in expressions]
        self._switches = [place for part, place in self._places.items() if part.is_Relational]

    def __call__(self, boxes: Array, constants: Array) -> tuple[Array, Array]:
        """The enclosures, and on which boxes every `Piecewise` keeps to one piece.

        `boxes` has the shape (2, boxes, symbols), and `constants` holds the values of the remaining symbols.
        """
        values = [*np.ascontiguousarray(boxes.transpose(2, 0, 1)), *np.tile(constants[:, None, None], (1, 2, 1))]
        for operation, places in self.steps:
            values.append(operation(*(values[k] for k in places)))
        result, smooth = np.empty((*boxes.shape[:2], len(self._outputs))), np.ones(boxes.shape[1], bool)
        for column, place in enumerate(self._outputs):
            result[:, :, column] = values[place]
        for place in self._switches:
            smooth &= values[place][0] == values[place][1]
        return result, smooth

    def _place(self, expression: Expression) -> int:
        if expression not in self._places:
            operation, arguments = _operation(expression)
            self.steps.append((operation, [self._place(argument) for argument in arguments]))
            self._places[expression] = len(self._places)
        return self._places[expression]


def _operation(expression: Expression) -> tuple[Callable[..., Array], Sequence[Expression]]:
    if expression in (se.true, se.false):
        return partial(np.full, (2, 1), float(expression == se.true)), ()
    if expression.is_Rational or isinstance(expression, se.RealDouble) or expression in (se.pi, se.E):
        return _widen(np.full((2, 1), float(expression))).copy, ()
    if expression.is_Number:  # an infinity, as in y/x on the face x = 0
        return partial(np.full, (2, 1), np.nan), ()
    if expression.is_Pow and expression.args[0] == se.E:
        return _exp, expression.args[1:]
    if expression.is_Pow and expression.args[1].is_Integer and abs(int(expression.args[1])) < _EXACT_INTEGERS:
        return partial(_whole_power, int(expression.args[1])), expression.args[:1]
    if (name := type(expression).__name__) not in _OPERATIONS:
        raise Unsupported(name)
    return _OPERATIONS[name], expression.args
