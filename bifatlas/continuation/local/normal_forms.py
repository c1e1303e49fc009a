"""Normal-form coefficients at the bifurcations of equilibria, in any dimension.

Each is a function of the Jacobian A and of `forms`, where forms(k) is the field's derivative of order k. Eigenvectors
have unit length in the model's own units. The normal forms are those of Kuznetsov, Elements of Applied Bifurcation
Theory, chapters 3 and 8. A coefficient that does not exist (a singular matrix, an infinite derivative) is NaN.
"""

from collections.abc import Callable
from contextlib import suppress
from math import nan

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.local.critical_pair import lyapunov
from bifatlas.continuation.local.homological import SUM_ERROR, Forms, Reduction, jordan_chain, mode

NormalForm = Callable[..., dict[str, float]]  # from A, forms and perhaps omega, to the coefficients by name


def first_lyapunov(A: Array, forms: Forms, omega: float) -> float:
    """l₁ = Re c₁ / ω in w' = iωw + c₁ w|w|², negative where the cycle is born stable. It is 0 if lost in round-off."""
    if not (0 < omega < np.inf and np.isfinite(A).all()):
        return nan
    values, B, C = spectrum.eigenvalues(A), forms(2), forms(3)
    value = values[np.abs(values - 1j * omega).argmin()]
    terms = (np.ascontiguousarray(each) for form in (B, C) for each in (form.indices, form.values))
    return lyapunov(np.ascontiguousarray(A), 0, value.real, value.imag, float(omega), *terms)


def second_lyapunov(A: Array, forms: Forms, omega: float) -> float:
    """l₂ = Re c₂ / ω in w' = iωw + c₁ w|w|² + c₂ w|w|⁴. Its sign is independent of the coordinates only if l₁ = 0."""
    if not (0 < omega < np.inf and np.isfinite(A).all()):
        return nan
    with np.errstate(all="ignore"):
        try:
            term = _reduce(A, forms, omega)[3, 2]
        except np.linalg.LinAlgError:
            return nan
    return _significant(term.g[0].real, term.size) / float(omega)


def _normal_form(*names: str) -> Callable[[Callable[[Array, Forms, float | None], tuple[float, ...]]], NormalForm]:
    """Give a function's coefficients these names, and make those that do not exist NaN.

    `omega` picks the critical pair of eigenvalues; by default it is the pair nearest to the imaginary axis.
    """

    def decorate(compute: Callable[[Array, Forms, float | None], tuple[float, ...]]) -> NormalForm:
        def coefficients(A: Array, forms: Forms, omega: float | None = None) -> dict[str, float]:
            values = (nan,) * len(names)
            if np.isfinite(A).all():
                with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                    values = compute(A, forms, omega)
            return {name: float(value) if np.isfinite(value) else nan for name, value in zip(names, values)}

        return coefficients

    return decorate


@_normal_form("a")
def fold(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """w' = a w²"""
    _, q, p = mode(A, 0)
    return (nan if np.iscomplexobj(q) else p @ forms(2)(q, q) / 2,)


@_normal_form("c")
def cusp(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """w' = c w³"""
    return (_reduce(A, forms, 0)[3,].g[0].real,)


@_normal_form("omega", "l1")
def hopf(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """w' = iωw + c₁ w|w|², with l1 = Re c₁ / ω"""
    [omega] = _frequencies(A, 1, omega)
    return omega, first_lyapunov(A, forms, omega)


@_normal_form("omega", "l1", "l2")
def generalised_hopf(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """w' = iωw + c₁ w|w|² + c₂ w|w|⁴, with l2 = Re c₂ / ω"""
    [omega] = _frequencies(A, 1, omega)
    return omega, first_lyapunov(A, forms, omega), second_lyapunov(A, forms, omega)


@_normal_form("a", "b")
def bogdanov_takens(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """w₀' = w₁, w₁' = a w₀² + b w₀w₁"""
    (q0, q1), (p0, p1) = jordan_chain(A)
    B = forms(2)
    return p1 @ B(q0, q0) / 2, p0 @ B(q0, q0) + p1 @ B(q0, q1)


@_normal_form("omega", "s", "theta", "E0")
def zero_hopf(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """v' = b v² + c|w|², w' = iωw + d vw + E0 v²w after a change of time, with s = sign bc and theta = Re d / b"""
    [omega] = _frequencies(A, 1, omega)
    reduction = _reduce(A, forms, 0, omega)  # in (v, w, w̄)
    b, c, g300, g111 = (reduction[powers].g[0].real for powers in [(2, 0, 0), (0, 1, 1), (3, 0, 0), (1, 1, 1)])
    d, h210, h021 = (reduction[powers].g[1].real for powers in [(1, 1, 0), (2, 1, 0), (0, 2, 1)])
    return omega, np.sign(b * c), d / b, h210 + d * (h021 / c - 1.5 * g300 / b + 0.5 * g111 / c) - h021 * b / c


@_normal_form("omega1", "omega2", "p11", "p22", "p11*p22", "theta", "delta")
def hopf_hopf(A: Array, forms: Forms, omega: float | None) -> tuple[float, ...]:
    """r₁' = r₁ (p₁₁r₁² + p₁₂r₂²), r₂' = r₂ (p₂₁r₁² + p₂₂r₂²), with ω₁ > ω₂, theta = p₁₂ / p₂₂ and delta = p₂₁ / p₁₁"""
    omega1, omega2 = sorted(_frequencies(A, 2, omega), reverse=True)
    reduction = _reduce(A, forms, omega1, omega2)  # in (w₁, w₂, w̄₁, w̄₂)
    p11, p12 = reduction[2, 0, 1, 0].g[0].real, reduction[1, 1, 0, 1].g[0].real
    p21, p22 = reduction[1, 1, 1, 0].g[1].real, reduction[0, 2, 0, 1].g[1].real
    return omega1, omega2, p11, p22, p11 * p22, p12 / p22, p21 / p11


def _frequencies(A: Array, count: int, omega: float | None) -> list[float]:
    """The frequencies of the `count` pairs at the least angle to the imaginary axis; `omega`, if given, is first."""
    pairs = sorted((z for z in np.linalg.eigvals(A) if z.imag > 0), key=lambda z: abs(z.real) / z.imag)
    found = [float(z.imag) for z in pairs]
    if len(found) < count:
        raise np.linalg.LinAlgError("too few complex eigenvalues")
    if omega is not None:
        found.pop(int(np.argmin([abs(z - 1j * omega) for z in pairs])))
        found.insert(0, omega)
    return found[:count]


def _reduce(A: Array, forms: Forms, *frequencies: float) -> Reduction:
    """The reduction to the modes of these frequencies, where 0 stands for a zero eigenvalue."""
    modes = [mode(A, 1j * omega) for omega in frequencies]
    if [bool(each.value.imag) for each in modes] != [bool(omega) for omega in frequencies]:
        raise np.linalg.LinAlgError("the critical eigenvalues are of another kind")
    return Reduction(A, forms, modes)


def _significant(value: float, size: float) -> float:
    if not np.isfinite(value):
        return nan
    return float(value) if abs(value) > SUM_ERROR * size else 0.0
