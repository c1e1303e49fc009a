"""Branches of the states on which the orbit from the initial state ends, where equilibria are not isolated.

No equation singles them out, so they cannot be continued. A branch is a row of simulations, refined where it bends.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from bifatlas.continuation.bifurcations.solutions import Equilibrium
from bifatlas.continuation.engine.protocol import Ending
from bifatlas.continuation.equilibria.isolation import is_isolated, is_singular
from bifatlas.diagrams.portraits.final_states import final_state
from bifatlas.diagrams.results import Branch
from bifatlas.systems.field import Field

_INTERVALS = 16  # of the window, at first
_LARGEST_CHANGE = 0.02  # between neighbours, in the scales
_NARROWEST = 1e-6  # of the window. A larger change within this is a jump.
_MOST_SAMPLES = 300


def final_branches(field: Field) -> Iterator[Branch]:
    """The final states along one parameter, in pieces between their jumps, wherever they are not isolated."""

    def sample(share: float) -> Equilibrium | None:
        if not (found := final_state(here := field.at(field.axes.value(np.array([share]))))):
            return None
        x = field.restrict(found.state)
        return found if is_singular(here, x) or not is_isolated(here, x) else None

    def apart(a: float, b: float) -> bool:
        if not ((first := samples[a]) and (second := samples[b])):
            return bool(samples[a] or samples[b])
        states = np.array([field.restrict(first.state), field.restrict(second.state)])
        return bool(np.abs(np.diff(states, axis=0) / field.around(states)).max() > _LARGEST_CHANGE)

    samples = {share: sample(share) for share in np.linspace(0, 1, _INTERVALS + 1).tolist()}
    while len(samples) < _MOST_SAMPLES:
        if not (middles := [(a + b) / 2 for a, b in pairwise(sorted(samples)) if b - a > _NARROWEST and apart(a, b)]):
            break
        samples |= {share: sample(share) for share in middles}
    shares = sorted(samples)
    breaks = [
        bool(samples[a]) != bool(samples[b]) or (b - a <= _NARROWEST and apart(a, b)) for a, b in pairwise(shares)
    ]
    pieces = dict(zip(shares, np.cumsum([0, *breaks]).tolist()))
    for _, group in groupby(shares, pieces.get):
        own = list(group)
        if solutions := [each for each in map(samples.get, own) if each]:
            first, last = (Ending.WINDOW if share in (0, 1) else Ending.DEGENERATE for share in (own[0], own[-1]))
            stable = [True] * (len(solutions) - 1)
            yield Branch(field.model, [], field.window, [*solutions], [], (first, last), stable, isolated=False)
