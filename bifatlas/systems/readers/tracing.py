"""Numbers and arrays that record the arithmetic done on them."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions import algebra
from bifatlas.systems.expressions.algebra import (
    FUNCTIONS,
    ONE,
    ZERO,
    Expression,
    compare,
    divide,
    exact,
    number,
    piecewise,
    power,
)
from bifatlas.systems.expressions.limits import Budget

TIME = se.Symbol("the time")
_COMPARISONS = dict(zip(["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"], algebra.RELATIONS))

# NumPy's and SciPy's universal functions, by name.
UFUNCS: dict[str, Callable[..., Expression]] = {
    **FUNCTIONS,
    **{name: (lambda a, b, sign=sign: compare(sign, a, b)) for name, sign in _COMPARISONS.items()},
    **dict.fromkeys(["power", "float_power"], power),
    **dict.fromkeys(["absolute", "fabs"], algebra.absolute),
    **dict.fromkeys(["maximum", "fmax"], FUNCTIONS["max"]),
    **dict.fromkeys(["minimum", "fmin"], FUNCTIONS["min"]),
    **dict.fromkeys(["logical_and", "bitwise_and"], algebra.both),
    **dict.fromkeys(["logical_or", "bitwise_or"], algebra.either),
    **dict.fromkeys(["logical_not", "invert"], FUNCTIONS["not"]),
    **dict.fromkeys(["positive", "conjugate"], lambda x: x),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": divide,
    "negative": operator.neg,
    "floor_divide": lambda a, b: algebra.floor(divide(a, b)),
    "remainder": FUNCTIONS["mod"],
    "square": lambda x: power(x, 2 * ONE),
    "reciprocal": lambda x: divide(ONE, x),
    "exp2": lambda x: power(2 * ONE, x),
    "expit": lambda x: 1 / (1 + se.exp(-x)),
    "exprel": lambda x: divide(se.exp(x) - 1, x),
    "logaddexp": lambda a, b: se.log(se.exp(a) + se.exp(b)),
    "clip": lambda x, low, high: FUNCTIONS["min"](FUNCTIONS["max"](x, low), high),
    "where": lambda test, a, b: piecewise(a, test, b),
    "sinc": lambda x: se.sin(se.pi * x) / (se.pi * x) if x != 0 else ONE,
}


def _scalar(value: Any) -> Any:
    return _scalar(value.item()) if isinstance(value, np.ndarray) and value.size == 1 else value


def expression_of(value: Any) -> Expression:
    if isinstance(value := _scalar(value), Traced):
        return number(value.expression)
    if isinstance(value, np.bool_):
        return ONE if value else ZERO
    if not isinstance(value, Real):
        raise ModelError(f"expected a real number, not {type(value).__name__}")
    return exact(value)


def traced_array(values: Any) -> "TracedArray":
    return np.asarray(values, object).view(TracedArray)


def apply(name: str, *operands: Any) -> Any:
    """The universal function of this name, element by element."""
    if name not in UFUNCS:
        raise ModelError(f"{name} cannot be traced. Write it with arithmetic, np.exp, np.where and the like")

    def one(*values: Any) -> Any:
        result = UFUNCS[name](*map(expression_of, values))
        budget = next((value.budget for value in map(_scalar, values) if isinstance(value, Traced)), None)
        if budget is None:
            return float(number(result))
        budget.spend(1)
        return Traced(budget.check(result), budget)

    if not any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
        return one(*operands)
    result = np.frompyfunc(one, len(operands), 1)(*(np.asarray(operand, object) for operand in operands))
    return traced_array(result) if isinstance(result, np.ndarray) else result


def _unwrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unwrapped, value))
    return np.asarray(value, object) if isinstance(value, Traced | TracedArray) else value


def _wrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_wrapped, value))
    return traced_array(value) if isinstance(value, np.ndarray) and value.dtype == object else value


class _Recording:
    """Takes over NumPy's functions, which would otherwise ask a symbol for its value."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        [out] = options.pop("out", [None])
        if ufunc is np.matmul:
            result = _wrapped(np.matmul(*map(_unwrapped, inputs)))
        elif method == "__call__" and not options.keys() - {"dtype", "casting"}:
            result = apply(ufunc.__name__, *inputs)
        else:
            pairwise = np.frompyfunc(lambda a, b: apply(ufunc.__name__, a, b), 2, 1, identity=ufunc.identity)
            result = _wrapped(getattr(pairwise, method)(*map(_unwrapped, inputs), **options))
        if out is None:
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name == "clip":
            x, low, high = [*arguments, None, None][:3]
            low, high = options.get("a_min", options.get("min", low)), options.get("a_max", options.get("max", high))
            x = x if low is None else apply("maximum", x, low)
            return x if high is None else apply("minimum", x, high)
        if (name, len(arguments)) in (("where", 3), ("sinc", 1)):
            return apply(name, *arguments)
        if name in ("max", "min", "amax", "amin"):
            return getattr(traced_array(arguments[0]), name[-3:])(*arguments[1:], **options)
        if name == "norm" and len(arguments) == 1 and not options:
            return apply("sqrt", (traced_array(arguments[0]) ** 2).sum())
        if function.__module__.startswith(("numpy.linalg", "numpy.fft")) or name in ("interp", "select", "piecewise"):
            raise ModelError(f"np.{name} cannot be traced. Write it out with arithmetic and np.where")
        return _wrapped(function(*_unwrapped(arguments), **{k: _unwrapped(v) for k, v in options.items()}))


class TracedArray(_Recording, np.ndarray[Any, Any]):
    pass


class Traced(_Recording, np.lib.mixins.NDArrayOperatorsMixin):
    """A real number that is known only as an expression."""

    def __init__(self, expression: Expression, budget: Budget) -> None:
        self.expression, self.budget = expression, budget

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, Traced) for out in options.get("out", ())):
            del options["out"]  # x += 1 makes a new number
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """On a plain array of objects, np.exp calls each element's method `exp`."""
        if name not in UFUNCS:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return lambda *others: apply(name, self, *others)

    def _refuse(self, message: str) -> NoReturn:
        raise ModelError(message)

    def __bool__(self) -> NoReturn:
        self._refuse(
            "`if`, `and`, `or` and `while` cannot be traced when they test a state or a parameter. "
            "Write np.where(x > 0, a, b), np.maximum(a, b) or np.minimum(a, b), and join conditions with & and |"
        )

    def __float__(self) -> NoReturn:
        self._refuse(
            "a state or a parameter is turned into a float, by float(), the math module or an array of floats, which "
            "cannot be traced. Use NumPy's functions, such as np.exp, and return a list or fill np.zeros_like(y)"
        )

    def __index__(self, *_: object) -> NoReturn:
        self._refuse(
            "a state or a parameter is used as an integer, which cannot be traced. "
            "Use np.floor to round, and keep sizes and indices out of the parameters"
        )

    __int__ = __round__ = __index__
    __hash__ = None  # type: ignore[assignment]
