"""One interval of collocation: its equations, its polynomial and its error.

On an interval of duration h, the polynomial X(τ), 0 ≤ τ ≤ 1, solves X'(cₛ) = h·f(X(cₛ), p) at the collocation points.
Its values Xₛ there are the stages. With a scheme's differentiation matrix D, that is Σₜ Dₛₜ (Xₜ - X₀) = h·f(Xₛ, p).
"""

import numpy as np

from bifatlas.arrays import Array, Matrix, Stack, Vector
from bifatlas.continuation.basis import DEGREE, GAUSS, RADAU
from bifatlas.continuation.functions import Function, set_clock
from bifatlas.continuation.linear_algebra import back_substitute, eliminate_side_by_side
from bifatlas.continuation.native.calls import call_model
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lanes import LANES, in_lanes
from bifatlas.continuation.orbit import MAX_LOG

_SHARED_MOTION = 0.3  # of the greatest motion of any variable: this much is added to each one's own
_EXTRAPOLATED = 0.5  # the weight of the last coefficient as the one before predicts it, against its true value
_DERIVATIVES = np.array([GAUSS.derivative, RADAU.derivative])


@routine
def solve_side_by_side(
    f: Function,
    radau: bool,
    count: int,
    nodes: Matrix,
    starts: Vector,
    durations: Vector,
    tables: Stack,
    system: Matrix,
) -> None:
    """Linearise the collocation equations of up to `LANES` intervals, and solve them for the stages.

    The last axis of each array holds lanes. `nodes` has an interval's start, and then its stages, at which `tables`
    becomes [f | ∂f/∂z]. Right of its square, `system` becomes the stages' [∂/∂start | ∂/∂log h | ∂/∂p | Newton's step];
    or just the first of those, if it has no room for more.
    """
    n, inputs, outputs, places = len(f.table), f.inputs, f.outputs, f.places
    for s in range(DEGREE):
        for lane in range(count):
            for i in range(n):
                inputs[i] = nodes[s + 1, i * LANES + lane]
            set_clock(f, starts[lane], durations[lane], RADAU.nodes[s + 1] if radau else GAUSS.nodes[s + 1])
            call_model(f.address, f.context, outputs, inputs)
            for k in range(len(outputs)):
                tables[s, places[0, k], places[1, k] * LANES + lane] = outputs[k]
    matrix = in_lanes(system)
    _collocate(_DERIVATIVES[1 if radau else 0], in_lanes(nodes), in_lanes(durations)[0], in_lanes(tables), matrix)
    eliminate_side_by_side(matrix)
    back_substitute(matrix, matrix.shape[1])


@inner
def _collocate(derivative: Array, nodes: Array, h: Array, tables: Array, system: Array) -> None:
    n, (size, width) = nodes.shape[1], system.shape
    for s in range(DEGREE):
        for i in range(n):
            row, table = system[s * n + i], tables[s, i]
            for j in range(size + n):
                row[j] = 0.0
            residual = h * table[0]
            for t in range(DEGREE):
                row[t * n + i] = derivative[s, t + 1]
                residual -= derivative[s, t + 1] * (nodes[t + 1, i] - nodes[0, i])
            for j in range(n):
                row[s * n + j] -= h * table[1 + j]
            row[size + i] = -derivative[s, 0]
            for j in range(width - size - n):
                row[size + n + j] = residual if size + n + j == width - 1 else h * table[n + j if j else 0]


@inner
def value_at(series: Array, i: int, fraction: float) -> float:
    """Component i of one interval's Legendre series, by Bonnet's recurrence."""
    x, before, now, total = 2 * fraction - 1, 0.0, 1.0, series[0, i]
    for k in range(DEGREE):
        before, now = now, ((2 * k + 1) * x * now - k * before) * (1 / (k + 1))
        total += series[k + 1, i] * now
    return float(total)


@inner
def error_estimate(series: Array, scale: Array, signs: Array, floor: float) -> float:
    """The error estimate of one interval: its last Legendre coefficients, relative to how far each variable moves.

    A relative measure keeps time right where an orbit creeps past a saddle. A variable that hardly moves is judged
    against the motion of the others, of which a population's counts only as far as it is not negligibly small.
    """
    n = series.shape[1]
    motion = 0.0
    for i in range(n):
        moved = abs(series[1, i]) + abs(series[2, i])
        if signs[i] != 0:
            moved = min(moved, 1.0) * np.exp(min(series[0, i], MAX_LOG))
        motion = max(motion, moved / scale[i])
    worst = 0.0
    for i in range(n):
        unit = 1.0 if signs[i] != 0 else scale[i]
        moved = min(abs(series[1, i]) + abs(series[2, i]) + _SHARED_MOTION * motion * unit, unit)
        moved += floor * (unit + abs(series[0, i]))
        # The last coefficient vanishes by chance on a symmetric interval, so the one before predicts it too.
        ratio, estimate = abs(series[DEGREE - 1, i]) / moved, abs(series[DEGREE, i]) / moved
        if _EXTRAPOLATED * ratio > max(estimate, worst) or not ratio < 1:  # or else the power could not count
            estimate = max(estimate, _EXTRAPOLATED * ratio ** ((DEGREE - 1) / (DEGREE - 2)))
        worst = max(worst, estimate) if estimate == estimate else np.inf
    return worst
