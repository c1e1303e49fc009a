"""Values that follow others: a parameter or an initial value may be a formula of the parameters."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from math import inf
from typing import Any

import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.algebra import Expression
from bifatlas.systems.expressions.checks import brief, check_number
from bifatlas.systems.expressions.limits import Budget, value_of
from bifatlas.systems.expressions.parser import names_in, plain
from bifatlas.systems.expressions.printer import to_text
from bifatlas.systems.periodic import evaluated
from bifatlas.systems.readers.definitions import Definitions, formula


def number_or_formula(what: str, value: Any, names: Collection[str]) -> float | str:
    """A value as a model keeps it: a number, or the text of a formula that names a parameter."""
    if isinstance(value, str) and not {*map(plain, names)}.isdisjoint(map(plain, names_in(value))):
        return value
    if isinstance(value, se.Basic) and value.free_symbols:
        return to_text(Budget().check(value), names)
    return check_number(what, value, ModelError)


@lru_cache(maxsize=128)
def written_out(
    parameters: tuple[str, ...], followers: tuple[tuple[str, str], ...], start: tuple[tuple[str, str], ...]
) -> dict[str, Expression]:
    """The formulas of these parameters and initial values, in terms of the parameters that have none."""
    formulas = {name: formula(text, f"In the value of the parameter {name!r}") for name, text in followers}
    scope = Definitions([name for name in parameters if name not in formulas], formulas)
    found = scope.equations(formulas | {x: formula(text, f"In the initial value of {x!r}") for x, text in start})
    for name, each in found.items():
        if not {*map(str, each.free_symbols)} <= {*parameters}:
            raise ModelError(f"The value of {name!r} is a number or a formula of the parameters, without the time.")
    return found


def values_of(formulas: Mapping[str, Expression], parameters: Mapping[str, float]) -> dict[str, float]:
    values = {name: evaluated(e, parameters) if e.free_symbols else value_of(e) for name, e in formulas.items()}
    for name, value in values.items():
        if not abs(value) < inf:
            raise ModelError(f"{name!r} is {brief(to_text(formulas[name]))}, which is not finite at these parameters.")
    return values
