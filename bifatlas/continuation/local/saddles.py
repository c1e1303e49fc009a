"""What the eigenvalues of its saddles say of a connection: how it attracts, and whether it spirals."""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.tolerances import EQUILIBRIA


@inner
def neutrality(values: Array, n: int, leaving: int) -> float:
    """The logarithm of the saddle index: of the leading stable rate over the unstable one, summed over the saddles.

    Each saddle has n eigenvalues by falling real part, of which the first `leaving` are unstable.
    """
    total = 0.0
    for first in range(0, len(values) if 0 < leaving < n else 0, n):
        total += np.log(-values[first + leaving].real / values[first + leaving - 1].real)
    return float(total) if abs(total) > EQUILIBRIA else 0.0


@inner
def discriminant(first: complex, second: complex) -> float:
    """Of the two leading eigenvalues on one side, scaled. It is negative where they are a complex pair."""
    gap = first.real - second.real
    value = -4 * first.imag * first.imag if first.imag else gap * gap
    value /= abs(value) + first.real * first.real
    return float(value) if abs(value) > EQUILIBRIA else 0.0


def forms_loop(states: Array, spectra: Array, invariant: Array) -> bool:
    """Whether a way back exists for all parameters: by symmetry, or along an axis of the plane. A row is a saddle's."""
    on_an_axis = len(invariant) == 2 and bool(np.any(invariant & np.all(states == 0, axis=0)))
    return on_an_axis or np.allclose(spectra[0], spectra[-1], rtol=100 * EQUILIBRIA, atol=0)


def loop_coefficients(spectra: Array) -> dict[str, float]:
    """The saddle quantity σ = Re λᵤ + Re λₛ of the leading eigenvalues; for two saddles, of their geometric means."""
    rates = [[np.abs(row.real[sign * row.real > 0]).min(initial=np.inf) for sign in (1, -1)] for row in spectra]
    unstable, stable = np.prod(rates, axis=0) ** (1 / len(rates))
    return {"sigma": float(unstable - stable)}
