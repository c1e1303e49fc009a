"""The centre manifold of an equilibrium and the normal form on it, to any order, from the homological equations."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, schur, solve_sylvester

from bifatlas.arrays import Array
from bifatlas.systems.compiler.jets import Form

Forms = Callable[[int], Form]  # the field's derivative of each order, at the equilibrium
Powers = tuple[int, ...]  # the exponents α of a monomial wᵅ

SUM_ERROR = 256 * float(np.finfo(float).eps)  # the round-off of a sum, relative to the magnitudes of its terms


class Mode(NamedTuple):
    """A simple eigenvalue with its vectors: A q = value q and p A = value p, where |q| = 1 and p @ q = 1."""

    value: complex
    q: Array
    p: Array

    def conjugate(self) -> "Mode":
        return Mode(self.value.conjugate(), self.q.conj(), self.p.conj())


def mode(A: Array, near: complex) -> Mode:
    """The mode whose eigenvalue is nearest to `near`. The largest component of q is real and positive."""
    real, imaginary, left, right, _ = lapack.dgeev(A)
    k = int(np.argmin(abs(real + 1j * imaginary - near)))
    q, p = right[:, k], left[:, k]
    if imaginary[k]:  # LAPACK keeps the real and imaginary parts of a pair's vectors in adjacent columns
        k -= int(imaginary[k] < 0)
        q, p = right[:, k] + 1j * right[:, k + 1], left[:, k] - 1j * left[:, k + 1]
    largest = q[np.argmax(abs(q))]
    q = q * (abs(largest) / largest)
    return Mode(complex(real[k], imaginary[k]), q, p / (p @ q))


def balance(A: Array) -> tuple[Array, Array]:
    """D⁻¹ A D and the diagonal of D: the Jacobian in units of the states that make its rows and columns alike."""
    balanced, _, _, units, _ = lapack.dgebal(A, scale=1, permute=0)
    return balanced, units


def jordan_chain(A: Array) -> tuple[Array, Array]:
    """Rows (q₀, q₁) and their duals (p₀, p₁) for the double zero eigenvalue: A q₀ = 0, A q₁ = q₀ and |q₀| = 1."""
    projector = np.eye(len(A))
    if len(A) > 2:  # each eigenvector is ill-conditioned here, but the plane that the two span is not
        balanced, units = balance(A)
        second, third = np.sort(abs(np.linalg.eigvals(balanced)))[1:3]
        T, Z, count = schur(balanced, sort=lambda x, y: np.hypot(x, y) < (second + third) / 2)
        if count != 2:
            raise np.linalg.LinAlgError("more than two eigenvalues are zero")
        coupling = solve_sylvester(T[:2, :2], -T[2:, 2:], T[:2, 2:])
        projector = units[:, None] * (Z[:, :2] @ (Z[:, :2].T + coupling @ Z[:, 2:].T)) / units
    nilpotent = A @ projector  # = q₀ p₁, of rank one
    i, j = np.unravel_index(np.argmax(abs(nilpotent)), A.shape)
    q = np.array([nilpotent[:, j], projector[:, j]]) / np.copysign(np.linalg.norm(nilpotent[:, j]), nilpotent[i, j])
    p = np.array([projector[i], nilpotent[i]])
    return q, np.linalg.solve(p @ q.T, p)


def magnitude(form: Form, *vectors: Array) -> Array:
    """What form(*vectors) would be if none of its terms cancelled."""
    return Form(form.indices, abs(form.values), form.shape)(*map(abs, vectors))


class Term(NamedTuple):
    """All that belongs to one monomial wᵅ."""

    h: Array  # its coefficient in the manifold
    g: Array  # its coefficient in each equation of the normal form
    size: float  # what g would be if none of its terms cancelled


class Reduction:
    """The manifold x = Σ hᵅ wᵅ and the flow w' = Σ gᵅ wᵅ on it, in which only resonant terms remain.

    There is one coordinate w for each of the critical `modes`, and then one for the conjugate of each complex mode.
    `reduction[α]` solves the terms wᵅ of f(x(w)) = x_w w', and first those of lower order that they need.
    See Kuznetsov, Elements of Applied Bifurcation Theory, section 8.7.
    """

    def __init__(self, A: Array, forms: Forms, modes: Sequence[Mode]) -> None:
        self.balanced, self.units = balance(A)
        self.forms = cache(forms)
        turning = [k for k, each in enumerate(modes) if each.value.imag]
        self.modes = [*modes, *(modes[k].conjugate() for k in turning)]
        # Each eigenvalue as whole multiples of the frequencies, so that resonance is decided exactly.
        identity = np.eye(len(modes), dtype=int)[:, turning]
        self.turns = np.vstack([identity, -identity[turning]])
        self.frequencies = np.array([modes[k].value.imag for k in turning])
        self._terms: dict[Powers, Term] = {}

    def __getitem__(self, powers: Powers) -> Term:
        if powers not in self._terms:
            self._terms[powers] = self._solve(powers)
        return self._terms[powers]

    def _solve(self, powers: Powers) -> Term:
        n, g = len(self.units), np.zeros(len(powers), complex)
        if sum(powers) == 1:
            return Term(self.modes[powers.index(1)].q, g, 0.0)
        known, size = self._known(powers)
        turns = np.array(powers) @ self.turns
        matrix = 1j * (turns @ self.frequencies) * np.eye(n) - self.balanced
        for k, (_, q, p) in enumerate(self.modes):
            if np.array_equal(turns, self.turns[k]):  # resonant: g takes up what the singular matrix cannot reach
                g[k] = p @ known
                bordered = np.block([[matrix, (q / self.units)[:, None]], [p * self.units, 0]])
                h = np.linalg.solve(bordered, np.append((known - g[k] * q) / self.units, 0))[:n]
                return Term(h * self.units, g, float(abs(p) @ size))
        return Term(np.linalg.solve(matrix, known / self.units) * self.units, g, 0.0)

    def _known(self, powers: Powers) -> tuple[Array, Array]:
        """The coefficient of wᵅ in f(x(w)) - x_w w' that comes from lower orders, and the magnitude of its terms."""
        known, size = np.zeros(len(self.units), complex), np.zeros(len(self.units))
        for parts in _partitions(powers, powers):
            if len(parts) > 1:
                form, vectors = self.forms(len(parts)), [self[part].h for part in parts]
                repeats = prod(map(factorial, Counter(parts).values()))
                known += form(*vectors) / repeats
                size += magnitude(form, *vectors) / repeats
        for inner in _divisors(powers):
            if 1 < sum(inner) < sum(powers):
                for k in np.flatnonzero(self[inner].g):
                    outer = tuple(a - b + int(i == k) for i, (a, b) in enumerate(zip(powers, inner)))
                    term = outer[k] * self[outer].h * self[inner].g[k]
                    known -= term
                    size += abs(term)
        return known, size


def _divisors(powers: Powers) -> Iterator[Powers]:
    """The monomials, other than 1, that divide this one."""
    return filter(any, product(*(range(a + 1) for a in powers)))


@cache
def _partitions(powers: Powers, largest: Powers) -> list[tuple[Powers, ...]]:
    """The ways to write a monomial as a product of monomials, in descending order from at most `largest`."""
    if not any(powers):
        return [()]
    return [
        (first, *rest)
        for first in _divisors(powers)
        if first <= largest
        for rest in _partitions(tuple(a - b for a, b in zip(powers, first)), first)
    ]
