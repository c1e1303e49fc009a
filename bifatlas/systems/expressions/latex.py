"""Expressions as LaTeX."""

import re
from collections.abc import Mapping

import symengine as se

from bifatlas.systems.expressions.algebra import HALF, Expression, branches
from bifatlas.systems.expressions.parser import plain
from bifatlas.systems.expressions.printer import fraction, is_reciprocal, number_text

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
            "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
    )
)
_INFIX = {"StrictLessThan": "<", "LessThan": r"\le", "Equality": "=", "Unequality": r"\ne"}
_INFIX |= {"And": r"\land", "Or": r"\lor"}


def system_latex(rates: Mapping[str, Expression], discrete: bool = False) -> str:
    row = r"{} &\mapsto {}" if discrete else r"\frac{{d{}}}{{dt}} &= {}"
    rows = (row.format(name_latex(name), to_latex(rate)) for name, rate in rates.items())
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def name_latex(name: str) -> str:
    r"""A name, with Greek letters and a subscript.

    >>> print(name_latex("alpha1"), name_latex("g_Na"))
    \alpha_{1} g_{\mathit{Na}}
    """

    def word(text: str) -> str:
        if (letter := _GREEK.get(text, text)) in _GREEK.values():
            return f"\\{letter}"
        escaped = "".join(rf"\{_GREEK[c]} " if c in _GREEK else c for c in text.replace("_", r"\_"))
        return escaped if len(text) == 1 or text.isdigit() else rf"\mathit{{{escaped}}}"

    split = re.fullmatch(r"([^_]+)_(.+)", plain(name)) or re.fullmatch(r"(\D+)(\d+)", plain(name))
    return f"{word(split[1])}_{{{word(split[2])}}}" if split else word(plain(name))


def to_latex(e: Expression) -> str:
    kind = type(e).__name__
    if e.is_Symbol:
        return name_latex(e.name)
    if e.is_Number:
        written = re.sub(r"(\d+)/(\d+)", r"\\frac{\1}{\2}", number_text(e))
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", written)
    if not e.args:
        return r"\pi" if e == se.pi else "e" if e == se.E else r"\text{otherwise}"
    if e.is_Add:
        terms = sorted(map(to_latex, e.args), key=lambda term: (term[0] == "-", term))
        return terms[0] + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
    if e.is_Mul or is_reciprocal(e):
        negative, above, below = fraction(e)
        if below:
            top, bottom = (to_latex(side[0]) if len(side) == 1 else _product(side) for side in (above, below))
            return "-" * negative + rf"\frac{{{top}}}{{{bottom}}}"
        return "-" * negative + _product(above)
    if e.is_Pow:
        base, exponent = e.args
        if base == se.E or exponent == HALF:
            return rf"\exp{_bracketed(exponent)}" if base == se.E else rf"\sqrt{{{to_latex(base)}}}"
        bare = base.is_Symbol or to_latex(base).isdigit()
        return f"{to_latex(base) if bare else _bracketed(base)}^{{{to_latex(exponent)}}}"
    if kind == "Piecewise":
        cases = r" \\ ".join(f"{to_latex(value)} & {to_latex(test)}" for value, test in branches(e))
        return rf"\begin{{cases}} {cases} \end{{cases}}"
    if kind in _INFIX:
        return f" {_INFIX[kind]} ".join(_bracketed(a) if isinstance(a, se.And | se.Or) else to_latex(a) for a in e.args)
    return rf"\operatorname{{{kind}}}\left({', '.join(map(to_latex, e.args))}\right)"


def _bracketed(e: Expression) -> str:
    return rf"\left({to_latex(e)}\right)"


def _product(factors: list[Expression]) -> str:
    written = [_bracketed(f) if f.is_Add or isinstance(f, se.Piecewise) else to_latex(f) for f in factors]
    return re.sub(r"\\,(?=\d)", r" \\cdot ", r"\,".join(written)) or "1"
