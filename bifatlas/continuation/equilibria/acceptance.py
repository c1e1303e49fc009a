"""Which of the points that Newton's method reaches are equilibria that count."""

from functools import lru_cache

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Vector
from bifatlas.continuation.functions import Function, evaluate, function_of, margin_within, set_inputs
from bifatlas.continuation.linear_algebra import order_by
from bifatlas.continuation.native.kernels import inner, kernel, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.native.records import Record
from bifatlas.continuation.tolerances import SLACK
from bifatlas.systems.field import Field
from bifatlas.systems.scales import GROWTH

RESIDUAL = 1e-8  # the backward error of a root: each rate is at most this share of the terms that it is made of
_BESIDE, _DIP = 1e-4, 0.01  # this share away from a root, the rates have grown at least a hundredfold
_SMALL_STATES = 5  # at which the typical rates are taken


class Equations(Record):
    """What the kernels know of a field's equilibria."""

    deflated: Function  # g
    plain: Function  # f
    invariant: Indices
    powers: Indices
    ruler: Matrix  # of z = [x, p]
    finite: Matrix  # the bounds of z, within the horizon
    horizon: Vector
    small: Matrix  # scattered states, as shares of the least scales
    # All the model's states are offset + lift·x.
    lift: Matrix
    offset: Vector
    box: Matrix
    all_ruler: Matrix


def equations_of(field: Field, bounded: bool = True) -> Equations:
    inputs, finite = field.inputs(field.least), np.concatenate((field.finite, field.ranges), axis=1)
    functions = {"deflated": function_of(field.deflated, inputs), "plain": function_of(field.plain, inputs)}
    own = {"invariant": field.invariant, "powers": field.powers, "ruler": field.z_ruler, "horizon": field.horizon}
    lifted = {"lift": field.matrix, "offset": field.offset, "box": field.box, "all_ruler": field.all_ruler}
    return Equations(finite=finite, small=_small(field.n), **functions, **own, **lifted if bounded else {})


@lru_cache(maxsize=8)
def _small(n: int) -> Array:
    return np.random.default_rng(0).random((_SMALL_STATES, n)) / GROWTH


@inner
def counts(equations: Equations, z: Array) -> bool:
    """Whether a state lies within the bounds and the horizon."""
    inside = margin_within(equations.box, equations.all_ruler, equations.lift, equations.offset, z) >= -SLACK
    for i in range(len(equations.horizon)):
        inside = inside and abs(z[i]) < equations.horizon[i]
    return inside


@kernel
def is_root(equations: Equations, z: Vector) -> bool:
    """Whether z solves the equations to `RESIDUAL`. Where rates are huge, a short Newton step is no sign of that.

    Beside a root the rates are larger, and beside a pole they are smaller.
    """
    f, n = equations.plain, len(equations.horizon)
    beside, values, allowed, table = zeros(n), zeros(n), zeros(n), equations.plain.table
    for k in range(len(z)):
        f.inputs[k] = z[k] * (1 + _BESIDE * np.cos((k + 1.0) * (k + 1.0)))
    evaluate(f)
    for i in range(n):
        beside[i] = abs(table[i, 0])
    set_inputs(f, z, len(z))
    evaluate(f)
    for i in range(n):
        terms, values[i] = 0.0, abs(table[i, 0])
        for k in range(len(z)):
            terms += abs(table[i, 1 + k] * z[k]) if z[k] else 0.0
        allowed[i] = min(RESIDUAL * terms, _DIP * beside[i]) if terms == terms else _DIP * beside[i]
    wrong = False
    for i in range(n):
        wrong = wrong or (values[i] > allowed[i] and values[i] > RESIDUAL * _slow_rate(equations, i))
    return not wrong


@routine
def _slow_rate(equations: Equations, i: int) -> float:
    """The median size of a rate at small states: the measure of a residual where all of a state's terms cancel."""
    f, small, finite = equations.plain, equations.small, equations.finite
    rates, order = zeros(len(small)), whole_zeros(len(small))
    for j in range(len(small)):
        for k in range(small.shape[1]):
            f.inputs[k] = min(max(small[j, k] * equations.ruler[0, k], finite[0, k]), finite[1, k])
        evaluate(f)
        rates[j] = abs(f.table[i, 0]) if abs(f.table[i, 0]) < np.inf else 0.0
    order_by(rates, order)
    return float(rates[order[len(order) // 2]])
