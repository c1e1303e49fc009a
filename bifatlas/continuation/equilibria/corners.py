"""Corners and jumps of a field, as `abs`, `min`, `max` and cases make them.

Each lies where a *switch* s(x, p) is zero. Equilibria are continued on one smooth piece of the field at a time, with
the switches as limits, so a border collision is located as exactly as the edge of the window is.
"""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.systems.field import Field

INSIDE = 1e-9  # how far into a piece its first solution is taken: on the switch itself, a slope may be infinite
JOINED = 1e-4  # solutions either side of a switch are one if this near. A square root puts them √INSIDE apart.
_ON = 1e-12  # the round-off of a distance from a switch
_SAME_SLOPES = 1e-7  # Jacobians that agree to this are those of a smooth join, at a point located to round-off


def distances(field: Field, z: Array) -> Array:
    """The signed distance of z from each switch, to first order and in its scale."""
    values, gradients = field.switching(z)
    sizes = np.nan_to_num(np.abs(gradients), nan=0, posinf=0) @ field.units(z)
    return np.asarray(np.nan_to_num(values / (sizes + np.abs(values) + TINY), nan=1))


def sides_at(field: Field, z: Array) -> Array:
    """The piece that z lies on: the sign of each switch."""
    if not field.switches:
        return np.zeros(0)
    gaps = distances(field.piece(None), z)
    return np.where(np.abs(gaps) > _ON, np.sign(gaps), 0)


def limits(field: Field, sides: Array, z: Array) -> dict[str, float]:
    """How far z is within its piece, for each switch."""
    gaps = distances(field, z)
    return {f"BC {k}": gap + 2 * _ON for k, gap in enumerate(np.where(sides, sides * gaps, -np.abs(gaps)).tolist())}


def switch_of(limit: str | None) -> int | None:
    """The switch that a limit is named for, if any."""
    return int(limit[3:]) if limit and limit.startswith("BC ") else None


def across(field: Field, sides: Array, k: int, z: Array, heading: Array) -> tuple[Array, Array]:
    """The sides of the piece across switch k, and the unit normal that points into it."""
    units, sides = field.units(z), sides.copy()
    gradient = field.switching(z)[1][k] * units
    sides[k] = -sides[k] or np.sign(gradient @ (heading / units))
    return sides, sides[k] * units * gradient / np.linalg.norm(gradient)


def differ(first: Field, second: Field, z: Array) -> bool:
    """Whether two pieces meet in a corner or a jump at z. A switch within a case that is not in force makes neither."""
    a, b = (
        np.column_stack((f, jacobian * first.units(z))) for f, jacobian in (first.linearise(z), second.linearise(z))
    )
    return not np.all(np.abs(a - b) <= _SAME_SLOPES * np.abs(a).max(axis=1, keepdims=True))


def jumps(first: Field, second: Field, z: Array) -> bool:
    """Whether two pieces have different values at z, on the switch between them."""
    (a, jacobian), b = first.linearise(z), second.linearise(z)[0]
    sizes = np.abs(a) + np.nan_to_num(np.abs(jacobian), nan=0, posinf=0) @ first.units(z)
    return bool(np.any(np.abs(a - b) > JOINED * sizes))


def either_side(field: Field, sides: Array, k: int) -> tuple[Field, Field]:
    """The pieces below and above switch k."""
    below, above = (field.piece(np.where(np.arange(len(sides)) == k, side, sides)) for side in (-1, 1))
    return below, above
