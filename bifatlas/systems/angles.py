"""States that live on a circle. The numerics follow them on the line above it, and compare them modulo a turn."""

from collections.abc import Mapping
from functools import lru_cache
from math import pi

import numpy as np
import symengine as se

from bifatlas.arrays import Array
from bifatlas.errors import ModelError
from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression
from bifatlas.systems.periodic import common, evaluated, waves

Range = tuple[float, float]
Periods = Mapping[str, tuple[Expression, ...]]
_AS_TYPED = 1e-3  # bounds of one turn may be off by this share, as (0, 6.28) are
_AT_THE_CUT = 1e-7  # of a turn. What lies on the cut, such as a saddle at π, must not flit between its two sides.


def without_mod(image: Expression) -> tuple[Expression, tuple[Expression, ...]]:
    """u and (L,), if a map's image is mod(u, L). Any other stays as it is."""
    for step in image.atoms(se.floor):
        turn = se.expand(image.xreplace({step: ZERO}) - image.xreplace({step: ONE}))
        if not turn.free_symbols and se.expand(image + turn * step - turn * step.args[0]) == 0:
            return image + turn * step, (turn,)
    return image, ()


@lru_cache(maxsize=128)
def periodic_states(expressions: tuple[Expression, ...], variables: tuple[str, ...], discrete: bool) -> Periods:
    """The periods of the waves in each state in which the model is periodic; none, if no rate depends on it."""
    found = {}
    for i, x in enumerate(map(se.Symbol, variables)):
        image, own = without_mod(expressions[i]) if discrete else (expressions[i], ())
        rates = (*expressions[:i], image - x if discrete else image, *expressions[i + 1 :])
        if (periods := waves(rates, x)) is not None:
            found[x.name] = (*own, *periods)
    return found


def circles(
    periods: Periods, stated: tuple[str, ...] | None, parameters: Mapping[str, float], bounds: Mapping[str, Range]
) -> dict[str, Range]:
    """The turn within which each angle is listed. Unless stated, they are the periodic states whose bounds fit."""
    found = dict[str, Range]()
    for name in periods if stated is None else stated:
        own = periods.get(name)
        fixed = own and all({*map(str, each.free_symbols)} <= parameters.keys() for each in own)
        period = common(own, parameters) if own and fixed else None
        if period is None and stated is not None and own != ():
            raise ModelError(f"{name!r} cannot be an angle: the equations are not periodic in it.")
        if period is None:
            found |= {name: bounds.get(name, (-pi, pi))} if stated else {}
            continue
        turn = evaluated(period, parameters)
        low, high = bounds.get(name, (0.0, turn) if period.is_Rational else (-turn / 2, turn / 2))
        if stated or abs(high - low - turn) < _AS_TYPED * turn:
            found[name] = (-turn / 2, turn / 2) if low == -high else (low, low + turn)
    return found


def whole_turns(change: Array, turns: Array) -> Array:
    """The whole turns that are nearest to a change of state. `turns` has a turn's length, or 0 for no angle."""
    return np.asarray(turns * np.round(change / np.where(turns, turns, np.inf)))


def nearest(change: Array, turns: Array) -> Array:
    """A change of state, the short way round each circle."""
    return change - whole_turns(change, turns) if np.count_nonzero(turns) else change


def wrapped(x: Array, lows: Array, turns: Array) -> Array:
    """States with each angle in its own turn. One on the cut is put at the turn's end, unless that starts at 0."""
    if not np.count_nonzero(turns):
        return x
    return np.asarray(x - whole_turns(x - lows - turns * np.where(lows, 0.5 + _AT_THE_CUT, 0.5 - _AT_THE_CUT), turns))
