"""Algebraic rules, 0 = g, solved for their unknowns where they are linear in them."""

import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.algebra import ZERO, Expression, divide, names_of
from bifatlas.systems.readers.definitions import Definitions, Formula
from bifatlas.systems.readers.mathml import restated


def solved(rules: list[Formula], unknowns: list[str], scope: Definitions) -> dict[str, Formula]:
    """A formula for each unknown that the rules hold, by elimination. The scope has every quantity as a symbol."""
    left = [(rule.place, scope.read(rule)) for rule in rules]
    wanted = [se.Symbol(name) for name in unknowns if name in names_of(tuple(g for _, g in left))]
    if len(wanted) != len(rules):
        listed = ", ".join(map(str, wanted)) or "nothing"
        raise ModelError(f"{rules[0].place}: {len(rules)} algebraic rules cannot determine {listed}.")
    found = {}
    while left:
        left.sort(key=lambda rule: len(rule[1].free_symbols & {*wanted}))
        choices = ((k, x, value) for k, (_, g) in enumerate(left) for x in wanted if (value := _root(g, x)) is not None)
        if not (choice := next(choices, None)):
            raise ModelError(
                f"{left[0][0]}: bifatlas does not model algebraic rules that are not linear in an unknown."
            )
        k, x, value = choice
        found[x.name] = restated(value, scope, left.pop(k)[0])
        wanted.remove(x)
        left = [(place, scope.budget.check(g.xreplace({x: value}))) for place, g in left]
    return found


def _root(g: Expression, x: Expression) -> Expression | None:
    """The x for which g = 0, if g is linear in it."""
    if any(x in each.free_symbols for each in g.atoms(se.Piecewise, se.floor)):
        return None
    if x in (slope := g.diff(x)).free_symbols or se.expand(slope) == 0:
        return None
    return divide(-g.xreplace({x: ZERO}), slope)
