"""One interval of collocation, as the integrator and the boundary-value solver share it.

On an interval of duration h, the polynomial X(τ), 0 ≤ τ ≤ 1, solves X'(cₛ) = h·f(X(cₛ), p) at the collocation points.
Its values Xₛ there are the stages. With a scheme's differentiation matrix D, that is Σₜ Dₛₜ (Xₜ - X₀) = h·f(Xₛ, p).
"""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.kernels import evaluate, inner
from bifatlas.continuation.orbit import MAX_LOG
from bifatlas.systems.compiler.jets import Code

_SHARED_MOTION = 0.3  # of the greatest motion of any variable: this much is added to each one's own
_EXTRAPOLATED = 0.5  # the weight of the last coefficient as the one before predicts it, against its true value


@inner
def collocate(
    code: Code, derivative: Array, nodes: Array, h: float, inputs: Array, outputs: Array, table: Array, system: Array,
    full: bool,
) -> None:  # fmt: skip
    """Linearise the collocation equations of one interval, whose first node is its start.

    `system` becomes [matrix for the stages | ∂/∂start | ∂/∂log h | ∂/∂p | residual], cut to its width but always with
    the residual last. Unless `full`, only the residual is written.
    """
    n = nodes.shape[1]
    size, last = DEGREE * n, system.shape[1] - 1
    for s in range(DEGREE):
        for i in range(n):
            inputs[i] = nodes[s + 1, i]
        evaluate(code, inputs, outputs, table)
        for i in range(n):
            row = s * n + i
            residual = h * table[i, 0]
            for t in range(DEGREE):
                residual -= derivative[s, t + 1] * (nodes[t + 1, i] - nodes[0, i])
            system[row, last] = residual
            if not full:
                continue
            for j in range(last):
                system[row, j] = 0.0
            for t in range(DEGREE):
                system[row, t * n + i] = derivative[s, t + 1]
            for j in range(n):
                system[row, s * n + j] -= h * table[i, 1 + j]
            if last > size:
                system[row, size + i] = -derivative[s, 0]
            for j in range(last - size - n):
                system[row, size + n + j] = h * table[i, n + j if j else 0]


@inner
def value_at(series: Array, i: int, fraction: float) -> float:
    """Component i of one interval's Legendre series, by Bonnet's recurrence."""
    x, before, now, total = 2 * fraction - 1, 0.0, 1.0, series[0, i]
    for k in range(DEGREE):
        before, now = now, ((2 * k + 1) * x * now - k * before) / (k + 1)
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
        ratio = abs(series[DEGREE - 1, i]) / moved
        estimate = max(abs(series[DEGREE, i]) / moved, _EXTRAPOLATED * ratio ** ((DEGREE - 1) / (DEGREE - 2)))
        worst = max(worst, estimate) if estimate == estimate else np.inf
    return worst
