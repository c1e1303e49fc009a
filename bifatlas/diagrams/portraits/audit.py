"""The audit of a portrait: orbits from all over must end on something known. What they find instead is added."""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.doubts import Doubt, Unresolved, doubt, listing
from bifatlas.continuation.equilibria.starts import scattered
from bifatlas.continuation.tolerances import SLACK
from bifatlas.diagrams.portraits.limit_sets import LimitSets
from bifatlas.systems.field import Field

# At full effort: scattered starts; equilibria that orbits start beside, forwards and backwards; and lost orbits.
_SCATTERED, _FORWARDS, _BACKWARDS, _MOST_LOST = 10, 12, 4, 3
_NUDGE = 1e-2  # from an equilibrium, in its scale: linear enough to follow its modes, and far enough to leave soon
_BELOW, _ABOVE = 0.3, 3.0  # how far orbits start below a state's least scale, and above its typical solutions
_MARGIN = 0.05  # of that range, at either end


def audit_equilibria(limits: LimitSets, effort: float) -> None:
    for x in _starts(limits.field, effort):
        limits.add_rest_point(x)


def audit_dynamics(limits: LimitSets, effort: float) -> list[Unresolved]:
    field, generator = limits.field, np.random.default_rng(0)
    starts = _starts(field, effort)
    if field.n > 2:
        unstable = limits.states[[e.stability != "stable" for e in limits.equilibria]][: int(_FORWARDS * effort)]
        nudges = _NUDGE * generator.normal(size=unstable.shape) * field.scale(unstable)
        beside, first = np.vstack((unstable + nudges, unstable - nudges)), len(field.initial)
        starts = np.vstack((starts[:first], beside[field.margins(beside).min(axis=1) >= 0], starts[first:]))
    lost = []
    for x in starts:
        strays = limits.strays
        lost += [x] * (limits.follow(x, extrapolate=True)[1] == "unknown" and limits.strays == strays)
        if len(lost) > _MOST_LOST * effort:  # such orbits are the dearest, and more would tell nothing new
            break
    # A cycle that repels in every direction attracts in reversed time.
    sinks = limits.states[[e.stability != "unstable" for e in limits.equilibria]]
    for x in sinks[: int(_BACKWARDS * effort)] if field.n > 2 else ():
        if field.margins(start := x + _NUDGE * field.scale(x) * np.abs(generator.normal(size=field.n))).min() >= 0:
            limits.follow(start, -1, extrapolate=True)
    return [doubt(Doubt.ORBIT, f"The orbit from {listing(field.state(x))} did not settle.") for x in lost[:1]]


def _starts(field: Field, effort: float) -> Array:
    """The initial state, and states from all over."""
    # The seed follows the parameters, so that portraits along a line do not all start from the same few states.
    generator = np.random.default_rng(np.array([0.0, *field.model.parameters.values()]).view(np.uint64))
    shares = _MARGIN + (1 - 2 * _MARGIN) * generator.random((int(_SCATTERED * effort), field.n))
    starts = np.vstack((field.initial, scattered(field, shares, _BELOW, _ABOVE)))
    return np.asarray(starts[field.margins(starts).min(axis=1) >= -SLACK])
