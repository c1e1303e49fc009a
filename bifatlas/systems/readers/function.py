"""A model from a Python function, written as for SciPy's `solve_ivp`."""

import inspect
import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from numbers import Real
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import symengine as se

from bifatlas.arrays import Array
from bifatlas.errors import ModelError, suggestion
from bifatlas.systems.expressions.algebra import Expression
from bifatlas.systems.expressions.checks import brief, check_name
from bifatlas.systems.expressions.limits import Budget
from bifatlas.systems.expressions.parser import Scope
from bifatlas.systems.readers import tracing
from bifatlas.systems.readers.tracing import Traced, apply, traced_array

_TIMES = {"t", "time", "n", "k", "_", "_t"}  # the names by which a map's first argument is known for its time
_INTERIOR = 0.2, 0.8  # the part of the bounds in which a trace is checked, since a field may be singular on them
_RTOL = 1e-6  # between a trace and its function: loose, since the two round differently
_ATOL = 1e-9  # as a share of the largest rate, for a rate whose terms cancel


class Function:
    """The user's function, with the way that it takes its parameters."""

    def __init__(
        self, function: Callable[..., Any], variables: Sequence[str], parameters: dict[str, Any], discrete: bool
    ) -> None:
        self.function = getattr(function, "py_func", function)  # what numba wraps
        try:
            self.variables = [
                check_name(name)
                for name in (variables if not isinstance(variables, str) else variables.replace(",", " ").split())
            ]
            arguments = list(inspect.signature(self.function).parameters.values())
        except ModelError:
            raise
        except (TypeError, ValueError):
            raise ModelError("Model.from_function takes a function f(t, y, …), and the names in y.") from None
        if len(set(self.variables)) < len(self.variables):
            raise ModelError("variables holds the same name twice.")
        names = [argument.name for argument in arguments[:2]]
        # A map has no use for the time, so its function may take the state alone: f(x, r).
        self.timeless = discrete and (
            len(names) < 2 or names[1] in parameters or not (names[0] in _TIMES or names[1] == "t")
        )
        if len(arguments) < (taken := 2 - self.timeless) or any(
            a.kind > a.POSITIONAL_OR_KEYWORD for a in arguments[:taken]
        ):
            raise ModelError("The function must take the time and the state first, as for solve_ivp: f(t, y, …).")
        self.time_last = names[1:] == ["t"]  # as for odeint
        self.extra = arguments[taken:]
        # A default that is a number is a parameter too; one that is a switch or a table keeps its value.
        defaults = {
            a.name: a.default for a in self.extra if isinstance(a.default, Real) and not isinstance(a.default, bool)
        }
        self.parameters: dict[str, Any] = defaults | parameters
        self.others = [name for name in parameters if name not in (a.name for a in self.extra)]

    def __call__(self, function: Callable[..., Any], time: Any, state: Any, values: Mapping[str, Any]) -> Any:
        positional = [state] if self.timeless else [state, time] if self.time_last else [time, state]
        keywords: dict[str, Any] = {}
        others = {name: values[name] for name in self.others}
        for argument in self.extra:
            if argument.kind == argument.VAR_POSITIONAL:
                positional, others = [*positional, *others.values()], {}
            elif argument.kind == argument.VAR_KEYWORD:
                keywords, others = keywords | others, {}
            else:
                if argument.name in values or argument.default is not argument.empty:
                    value = values.get(argument.name, argument.default)
                elif len(self.extra) == 1 and others:
                    value, others = _Bundle(others), {}
                else:
                    raise ModelError(f"its argument {argument.name!r} has no value. Add it to parameters")
                if argument.kind == argument.KEYWORD_ONLY:
                    keywords[argument.name] = value
                else:
                    positional.append(value)
        for name in others:
            hint = suggestion(name, [a.name for a in self.extra])
            raise ModelError(f"it has no argument for the parameter {name!r}. {hint} Make each parameter an argument")
        return function(*positional, **keywords)

    def equations(self) -> dict[str, Expression]:
        try:
            with suppress(Exception):
                return self._trace(self.function)
            return self._trace(_with_stand_ins(self.function))
        except Exception as error:
            cause = error
            while not isinstance(cause, ModelError) and isinstance(
                inner := cause.__cause__ or cause.__context__, Exception
            ):
                cause = inner
            what = str(cause) if isinstance(cause, ModelError) else f"it raised {type(error).__name__}: {error}"
            raise ModelError(f"Cannot trace the function: {what.rstrip('.')}.{self._where(error)}") from error

    def _trace(self, function: Callable[..., Any]) -> dict[str, Expression]:
        budget = Budget()
        state = traced_array([Traced(se.Symbol(name), budget) for name in self.variables])
        values = {name: Traced(se.Symbol(name), budget) for name in self.parameters}
        result = self(function, Traced(tracing.TIME, budget), state, values)
        if result is None:
            raise ModelError("it returns nothing. Return the rates, as a list or an array")
        rates = [tracing.expression_of(rate) for rate in np.asarray(result, object).ravel()]
        if len(rates) != len(self.variables):
            raise ModelError(f"it returns {len(rates)} rates for {len(self.variables)} variables")
        if any(tracing.TIME in rate.free_symbols for rate in rates):
            time = Scope([*self.variables, *self.parameters]).time()
            rates = [rate.xreplace({tracing.TIME: time}) for rate in rates]
        return dict(zip(self.variables, rates))

    def _where(self, error: Exception) -> str:
        home = getattr(getattr(self.function, "__code__", None), "co_filename", None)
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == home]
        return "".join(f"\n  {frame.filename}, line {frame.lineno}\n    {frame.line}" for frame in frames[-1:])

    def verify(self, rhs: Callable[[dict[str, float]], Array], bounds: Mapping[str, tuple[float, float]]) -> None:
        """Compare the trace with the function on numbers, which shows up randomness and tests of an argument's type."""
        low, high = np.array([bounds.get(name, (0, 1)) for name in self.variables]).T
        point = low + (high - low) * np.random.default_rng(0).uniform(*_INTERIOR, len(low))
        values = {name: np.float64(value) for name, value in self.parameters.items()}
        try:
            with np.errstate(all="ignore"):
                first, second = (np.array(self(self.function, 0.0, point.copy(), values), float).ravel() for _ in "12")
        except (ArithmeticError, ValueError):
            return  # the point is outside the function's domain
        if not np.array_equal(first, second, equal_nan=True):
            raise ModelError(
                "The function gives different rates for the same state, and bifatlas does not model noise."
            )
        traced, finite = rhs(dict(zip(self.variables, point))), np.isfinite(first)
        if not np.allclose(
            traced[finite], first[finite], rtol=_RTOL, atol=_ATOL * np.abs(first[finite]).max(initial=0)
        ):
            raise ModelError(
                f"Cannot trace the function: on symbols it gives {brief(traced)}, and on numbers {brief(first)}. "
                "Remove what treats them differently, such as isinstance or try."
            )


class _Bundle:
    """All the parameters as one argument: to be unpacked, or read by position, key or attribute."""

    def __init__(self, values: Mapping[str, Any], /) -> None:
        vars(self).update(values)

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else list(self)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())

    def __len__(self) -> int:
        return len(vars(self))


def _is_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_traced, value))
    return isinstance(value, Traced) or (isinstance(value, np.ndarray) and value.dtype == object)


def _on_symbols(original: Callable[..., Any], stand_in: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values, **options: (stand_in if _is_traced(values) else original)(*values, **options)


def _new_array(original: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    array = original(*arguments, **options)
    return traced_array(array) if array.dtype.kind == "f" else array


def _extreme(name: str, *values: Any) -> Any:
    return reduce(partial(apply, name), values if len(values) > 1 else values[0])


_STAND_INS: dict[int, Callable[..., Any]] = {
    **{id(f): _on_symbols(f, partial(apply, name)) for name, f in vars(math).items() if name in tracing.UFUNCS},
    **{id(f): partial(_new_array, f) for f in (np.zeros, np.ones, np.full)},
    **{id(f): _on_symbols(f, lambda values, *_, **__: traced_array(values).copy()) for f in (np.array, np.asarray)},
    id(np.empty): partial(_new_array, np.zeros),
    id(max): _on_symbols(max, partial(_extreme, "max")),
    id(min): _on_symbols(min, partial(_extreme, "min")),
}


def _with_stand_ins(function: Any) -> Any:
    """A copy of the function and its module's helpers, in which math.exp, max, np.zeros and the like take symbols.

    The copy has its own globals, so nothing changes for any other code.
    """
    if isinstance(function, MethodType):
        return MethodType(_with_stand_ins(function.__func__), function.__self__)
    if not isinstance(function, FunctionType):
        return function
    namespace: dict[str, Any] = {}
    copies: dict[int, Any] = dict(_STAND_INS)

    def copy(value: Any) -> Any:
        if id(value) in copies:
            return copies[id(value)]
        if value is np or value is math:
            copies[id(value)] = module = ModuleType(value.__name__)
            vars(module).update({name: _STAND_INS.get(id(member), member) for name, member in vars(value).items()})
            return module
        if not (isinstance(value, FunctionType) and value.__globals__ is function.__globals__):
            return value
        cells = tuple(CellType() for _ in value.__closure__ or ())
        copies[id(value)] = new = FunctionType(value.__code__, namespace, None, value.__defaults__, cells)
        new.__kwdefaults__ = value.__kwdefaults__
        for cell, old in zip(cells, value.__closure__ or ()):
            with suppress(ValueError):  # an empty cell
                cell.cell_contents = copy(old.cell_contents)
        return new

    namespace.update({name: copy(value) for name, value in {"max": max, "min": min, **function.__globals__}.items()})
    return copy(function)
