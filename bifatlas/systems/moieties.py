"""The conserved totals as people know them: each a free form, its *anchor*, with all the complexes that hold it."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from bifatlas.arrays import Array
from bifatlas.systems.conservation import System, conservation_laws, generic_laws
from bifatlas.systems.expressions.algebra import Expression

ROUND_OFF = 1e-12  # a coefficient below this share of the largest is what elimination left of a zero
_IN_THE_CONE = 1e-9  # the residual of a column that is a positive combination of others
_MOST_HELD = 100  # copies of a free form in one complex. A ratio that is no such whole number is one of volumes.


def anchors_of(model: System, taken: Collection[str]) -> dict[str, int]:
    """The name of each total, and the index of its anchor. Neither depends on the parameters' values."""
    names = {}
    for i in _anchors(model._rates, model.variables, model._time):
        name = f"{model.variables[i]}_total"
        while name in taken:
            name += "_"
        names[name] = i
    return names


@lru_cache(maxsize=128)
def _anchors(rates: tuple[Expression, ...], variables: tuple[str, ...], time: Expression | None) -> list[int]:
    """The states whose columns span the cone of all. If any basis has no negative coefficient, theirs does."""
    laws = np.array(
        [[float(law.get(i, 0)) for i in range(len(variables))] for law in generic_laws(rates, variables, time)]
    )
    if not len(laws):
        return []
    from scipy.optimize import nnls  # slow to load, and every model imports this file

    edges = np.flatnonzero(laws.any(axis=0)).tolist()
    sole = set(np.abs(laws[np.count_nonzero(laws, axis=1) == 1]).argmax(axis=1).tolist())  # states that stand still
    for i in edges[::-1]:
        if i not in sole and (others := [k for k in edges if k != i]):
            inside = nnls(laws[:, others], laws[:, i])[1] < _IN_THE_CONE * np.linalg.norm(laws[:, i])
            edges = others if inside else edges
    anchors = edges if len(edges) == len(laws) else []
    for i in edges[len(anchors) :]:
        anchors += [i] * int(np.linalg.matrix_rank(laws[:, [*anchors, i]]) > len(anchors))
    rows = reduced(laws, anchors)
    alone = np.count_nonzero(np.abs(rows) > ROUND_OFF, axis=0) == 1
    for k, row in enumerate(rows):  # a dimer may have come before its monomer
        copies = 1 / np.where(alone & (row > ROUND_OFF), row, np.inf)
        copies[(copies > _MOST_HELD) | (np.abs(copies - copies.round()) > _IN_THE_CONE)] = 0
        anchors[k] = int(copies.argmax()) if copies.max() > 1.5 else anchors[k]
    return sorted(anchors)


def reduced(laws: Array, pivots: list[int]) -> Array:
    """The same laws, of which the first each hold one of these states, that no other holds."""
    laws = np.array(laws, float)
    for k, pivot in enumerate(pivots):
        best = k + int(np.abs(laws[k:, pivot]).argmax())
        unit = laws[best] / laws[best, pivot]
        laws[best] = laws[k]
        laws -= np.outer(laws[:, pivot], unit)
        laws[k] = unit
    return laws


def weights(model: System, anchors: Mapping[str, int]) -> dict[str, dict[str, float]]:
    """For each total, the coefficient of each state that it holds."""
    rows = reduced(conservation_laws(model)[0], [*anchors.values()])
    return {
        name: {x: c for x, c in zip(model.variables, row.tolist()) if abs(c) > ROUND_OFF * np.abs(row).max()}
        for name, row in zip(anchors, rows)
    }


def not_conserved(model: System, other: System, anchors: Mapping[str, int]) -> list[str]:
    """Those of a model's totals that another, of the same states, lets change."""
    if not anchors:
        return []
    kept, rows = conservation_laws(other)[0], reduced(conservation_laws(model)[0], [*anchors.values()])
    return [name for name, row in zip(anchors, rows) if np.linalg.matrix_rank([*kept, row], _IN_THE_CONE) > len(kept)]


def with_totals(model: System, anchors: Mapping[str, int], state: Mapping[str, float]) -> dict[str, float]:
    """A state near this one, whose totals have the values that they have as parameters. The others keep theirs.

    The anchors take up the change. If one would go below zero, its complexes fall apart as far as is needed.
    """
    laws, anchor = weights(model, anchors), {name: model.variables[i] for name, i in anchors.items()}
    moved = [name for name in anchors if name in model.parameters]
    bound = {x for name in moved for x in laws[name]} - {*anchor.values()}
    state = dict.fromkeys(bound, 0.0) | dict(state)
    held = {name: sum(c * state[x] for x, c in law.items() if x in bound) for name, law in laws.items()}
    kept = min(
        [1, *(model.parameters[name] / held[name] for name in moved if held[name] > model.parameters[name] >= 0)]
    )
    state |= {x: kept * state[x] for x in bound}
    for name, x in anchor.items():
        if name in moved:
            state[x] = model.parameters[name] - kept * held[name]
            state[x] *= abs(state[x]) > ROUND_OFF * abs(held[name])
        elif x in state:
            state[x] += (1 - kept) * held[name]
    return {x: state[x] for x in model.variables if x in state}
