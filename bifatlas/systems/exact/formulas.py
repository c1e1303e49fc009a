"""Roots of polynomials as formulas to print: in lowest terms, factored, and with whole numbers as papers have them."""

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import symengine as se
from flint import fmpz

from bifatlas.systems.exact.elimination import Polynomial, coefficients, factorised
from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression
from bifatlas.systems.expressions.latex import to_latex
from bifatlas.systems.expressions.printer import to_text

_SMALL_PRIMES = 1000  # the squares that are taken out of a root


class Formula(NamedTuple):
    """(above ± outside·√inside)/below. With nothing outside, it is a plain quotient."""

    above: Expression
    below: Expression = ONE
    outside: Expression = ZERO
    inside: Expression = ONE

    def text(self, sign: str = "±") -> str:
        above = self._above(to_text, sign, "*", f"sqrt({to_text(self.inside)})")
        if self.below == 1:
            return above
        below = to_text(self.below) if self.below.is_Atom or self.below.is_Pow else f"({to_text(self.below)})"
        return f"({above})/{below}" if self.above.is_Add or 0 not in (self.outside, self.above) else f"{above}/{below}"

    def latex(self) -> str:
        above = self._above(to_latex, r"\pm", " ", rf"\sqrt{{{to_latex(self.inside)}}}")
        return above if self.below == 1 else rf"\frac{{{above}}}{{{to_latex(self.below)}}}"

    def _above(self, write: Callable[[Expression], str], sign: str, times: str, root: str) -> str:
        if self.outside == 0:
            return write(self.above)
        outside = f"({write(self.outside)})" if self.outside.is_Add else write(self.outside)
        term = root if self.outside == 1 else outside + times + root
        return (
            f"{write(self.above)} {sign} {term}" if self.above != 0 else sign.strip("+") + " " * (len(sign) > 1) + term
        )


def root_of(p: Polynomial, x: int, symbols: Sequence[Expression]) -> Formula:
    """For a variable that enters linearly or quadratically."""
    c = coefficients(p if coefficients(p, x)[-1].leading_coefficient() > 0 else -p, x)
    if len(c) == 2:
        common = c[0].gcd(c[1])
        return Formula(factored(-c[0] / common, symbols), factored(c[1] / common, symbols))
    constant, factors = factorised(discriminant := c[1] ** 2 - 4 * c[0] * c[2])
    whole = prod(prime ** (k // 2) for prime, k in fmpz(constant).factor(trial_limit=_SMALL_PRIMES))
    outside = prod((factor ** (k // 2) for factor, k in factors), start=0 * p + whole)
    common = outside.gcd(c[1]).gcd(2 * c[2])
    parts = -c[1] / common, 2 * c[2] / common, outside / common, discriminant / outside**2
    return Formula(*(factored(each, symbols) for each in parts))


def expanded(p: Polynomial, symbols: Sequence[Expression]) -> Expression:
    return se.Add(*(se.Mul(int(c), *(x ** int(k) for x, k in zip(symbols, powers) if k)) for powers, c in p.terms()))


def factored(p: Polynomial, symbols: Sequence[Expression]) -> Expression:
    """A minus sign goes into a factor that has one to lose, so that there is 1 - x rather than -(x - 1)."""
    constant, factors = factorised(p)
    mixed = [j for j, (factor, k) in enumerate(factors) if constant < 0 and k % 2 and min(factor.coeffs()) < 0][:1]
    parts = (expanded(-factor if j in mixed else factor, symbols) ** int(k) for j, (factor, k) in enumerate(factors))
    return se.Mul(-constant if mixed else constant, *parts)
