"""Maps as people write them: x[n+1] = r*x[n]*(1 - x[n]), with any brackets and any usual letter for the index."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.limits import check_length
from bifatlas.systems.expressions.parser import NAME, TYPESET

_INDEXED = re.compile(
    rf"(?P<name>{NAME})\s*[(\[{{]\s*(?P<index>[tnki])\s*(?:(?P<sign>[-+])\s*(?P<lag>[0-9]+)\s*)?[)\]}}]"
)


def next_of(left: object) -> str | None:
    """The x of x[n+1], x(t+1) or x_{n+1}."""
    match = _INDEXED.fullmatch(left.translate(TYPESET).strip()) if isinstance(left, str) else None
    return match["name"].removesuffix("_") if match and (match["sign"], match["lag"]) == ("+", "1") else None


def spellings(lefts: Iterable[object]) -> dict[str, str]:
    """The states of these left sides, by each name that stands for one: x itself, and N_t for N_{t+1}."""
    found = dict[str, str]()
    for left in (each for each in lefts if isinstance(each, str)):
        match = _INDEXED.fullmatch(left.translate(TYPESET).strip())
        name = next_of(left) or left
        found |= {name: name} | ({match["name"] + match["index"]: name} if match and match["name"][-1] == "_" else {})
    return found


def unindexed(text: str, states: Mapping[str, str], earlier: Mapping[str, Any]) -> str:
    """A formula with x for x[n]. For x[n+1], it has that state's image, which must be among the `earlier`."""

    def plain(match: re.Match[str]) -> str:
        if (name := match["name"].removesuffix("_")) not in states:
            return match[0]
        if match["sign"] is None:
            return name
        if (match["sign"], match["lag"]) == ("+", "1") and isinstance(earlier.get(name), str):
            return f"({earlier[name]})"
        hint = f"For an earlier value, add a state: old[n+1] = {name}[n]"
        hint = hint if match["sign"] == "-" else "A next value can be used only below its own equation"
        raise ModelError(f"A map gives the next state from the present one, and cannot use {match[0]}. {hint}.")

    text = re.sub(NAME, lambda name: states.get(name[0], name[0]), check_length(text).translate(TYPESET))
    return check_length(_INDEXED.sub(plain, text))


def images(equations: Mapping[Any, Any]) -> dict[Any, Any]:
    """A map's equations by the bare names of its states, and without indices."""
    states = {next_of(left) or left: right for left, right in equations.items()}
    if len(states) < len(equations):
        raise ModelError("The map gives a state twice.")
    found, names = dict[Any, Any](), spellings(equations)
    for name, right in states.items():
        found[name] = unindexed(right, names, found) if isinstance(right, str) else right
    return found
