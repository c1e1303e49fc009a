"""Newton's method for the equations F(z) = 0 of a face, from many starts that may be far from any root.

z ← z - λ·J⁺F, where λ ≤ 1 damps long steps. J⁺ is J⁻¹; or if parameters are free too, Jᵀ(JJᵀ)⁻¹, for the least step.
"""

import numpy as np

from bifatlas.arrays import TINY, Array, Indices, Matrix, Table, Vector
from bifatlas.continuation.functions import Function, evaluate, scale_at
from bifatlas.continuation.linear_algebra import eliminate, log_determinant, padded, solve
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.tolerances import NEWTON

# Steps are measured in the scales; relative ones, in the unknowns' own sizes.
NEWTON_MAXITER = 100  # it only converges linearly to a multiple root
_MAX_STEP = 0.4  # a longer step is damped to this
_NEAR_ZERO = 1e-3  # of its least scale. From here an amount may step to a root at, or just below, zero.
_MAX_FALL = 0.9  # further up, it falls by a decade at a time: poles often lie just below zero
_LEAST_SIZE = 1e-10  # of a scale: keeps the relative step finite at zero
_CLOSE, _CLOSE_RELATIVE = 1e-6, 1e-3  # steps within which convergence to a regular root is quadratic
_LINEAR, _LINEAR_STEPS = 5, 3  # so many steps there, that each fall by less than this factor, show a multiple root
_MULTIPLE_NOISE, _REGULAR_NOISE = 1e-7, 1e-12  # the steps that round-off keeps up at a double root, and a regular one
_NEGLIGIBLE_STEP, _NEGLIGIBLE_RESIDUAL = 1e-15, 1e-14  # a few units in the last place
_LOG_SHIFT = 1e5  # makes log|det| positive, so that it can carry the determinant's sign
FAILED, REGULAR, SINGULAR = range(3)


@routine
def newton(f: Function, points: Matrix, faces: Table, box: Matrix, ruler: Matrix) -> tuple[Indices, Vector]:
    """Damped Newton's method from each point, in place. With more unknowns than equations, it takes the least step.

    It returns how each start fared, and the logarithm of its last Jacobian's determinant, signed as the determinant is.
    """
    n, size = faces.shape[1], points.shape[1]
    jacobian, system, factors, pivots = zeros((n, size)), zeros((n, padded(n))), zeros((n, n)), whole_zeros(n)
    inputs, side, divisors, step, units = f.inputs, zeros(n), zeros(n), zeros(size), zeros(size)
    outcomes, log_dets = whole_zeros(len(points)), zeros(len(points))
    for start in range(len(points)):
        z, previous, linear_steps = points[start], np.inf, 0
        for iteration in range(NEWTON_MAXITER):
            for k in range(size):
                inputs[k], units[k] = z[k], scale_at(ruler, k, z[k])
            evaluate(f)
            residual = _equilibrate(f.table, faces[start], units, jacobian, side, divisors)
            if not (residual < np.inf or iteration):
                break
            if not residual < np.inf:  # outside the field's domain: take back half of the last step
                for k in range(size):
                    step[k] /= 2
                    z[k] -= step[k]
                continue
            least_step(jacobian, system, factors, pivots, side, step)
            length, relative = _lengths(step, z, units)
            if not length < np.inf:
                outcomes[start] = SINGULAR if residual < _NEGLIGIBLE_RESIDUAL else FAILED
                break
            # A multiple root shows itself by linear convergence close in, and ends in round-off.
            linear, close = length > previous / _LINEAR, relative < _CLOSE_RELATIVE
            linear_steps += linear and close and length < _CLOSE
            stagnates = length >= previous and length < (_MULTIPLE_NOISE if close else _NEGLIGIBLE_STEP)
            last = iteration == NEWTON_MAXITER - 1
            if stagnates or (last and length < _REGULAR_NOISE):
                outcomes[start] = SINGULAR if last or length > _REGULAR_NOISE else REGULAR
                break
            if not _damped_update(z, step, length, units, box, ruler):
                break
            if relative < NEWTON:
                outcomes[start] = SINGULAR if linear or linear_steps >= _LINEAR_STEPS else REGULAR
                break
            previous = length
        if outcomes[start] != FAILED:
            sign, log_det = log_determinant(system, pivots)
            for i in range(n):
                log_det += np.log(divisors[i])
            log_dets[start] = sign * (log_det + _LOG_SHIFT)
    return outcomes, log_dets


@inner
def _equilibrate(table: Array, face: Array, units: Array, jacobian: Array, side: Array, divisors: Array) -> float:
    """Write a face's Jacobian in these units, and -F as the right-hand side, with each row's largest entry 1.

    Return ‖F‖₁, which is finite only if all of them are.
    """
    n, size = jacobian.shape
    residual = 0.0
    for i in range(n):
        largest = TINY
        for k in range(size):
            held = face[i] != 0 or (k < n and face[k] != 0)
            jacobian[i, k] = 1.0 * (i == k) if held else table[i, 1 + k] * units[k]
            largest = max(largest, abs(jacobian[i, k]))
        for k in range(size):
            jacobian[i, k] /= largest
            residual = residual if abs(jacobian[i, k]) < np.inf else np.inf
        side[i] = 0.0 if face[i] else -table[i, 0] / largest
        residual, divisors[i] = residual + abs(side[i]), largest
    return residual


@inner
def least_step(jacobian: Array, system: Array, factors: Array, pivots: Array, side: Array, step: Array) -> None:
    """Solve for the step -J⁺F. This leaves the LU factors of J in `system`, or of JJᵀ if J is not square."""
    n, size = jacobian.shape
    for i in range(n):
        for k in range(n):
            system[i, k] = jacobian[i, k] if size == n else 0.0
            for c in range(size if size > n else 0):
                system[i, k] += jacobian[i, c] * jacobian[k, c]
    eliminate(system, factors, pivots)
    solve(system, factors, pivots, side)
    for k in range(size):
        step[k] = side[k] if size == n else 0.0
        for i in range(n if size > n else 0):
            step[k] += jacobian[i, k] * side[i]


@inner
def _lengths(step: Array, z: Array, units: Array) -> tuple[float, float]:
    """A step's largest entry, in the scales and relative to z. The first is finite only if all entries are."""
    length = relative = 0.0
    for k in range(len(z)):
        length = max(length, abs(step[k])) if abs(step[k]) < np.inf else np.inf
        relative = max(relative, abs(step[k]) / (abs(z[k]) / units[k] + _LEAST_SIZE))
    return length, relative


@inner
def _damped_update(z: Array, step: Array, length: float, units: Array, box: Array, ruler: Array) -> bool:
    """Move z, and leave the move in `step`. Return whether z is still within half a typical range of the box."""
    outside = False
    for k in range(len(z)):
        step[k] *= units[k] * min(1.0, _MAX_STEP / length)
        if box[0, k] == 0 and z[k] > _NEAR_ZERO * ruler[0, k] and z[k] + step[k] < 0:
            step[k] = -_MAX_FALL * z[k]
        z[k] += step[k]
        outside = outside or max(box[0, k] - z[k], z[k] - box[1, k]) > ruler[1, k] / 2
    return not outside
