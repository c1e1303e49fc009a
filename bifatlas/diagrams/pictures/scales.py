"""Axes, linear or logarithmic. Pictures are worked out in "positions": a value itself, or its decimal logarithm."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bifatlas.arrays import Array
from bifatlas.continuation.orbit import Orbit
from bifatlas.errors import InputError
from bifatlas.systems.expressions.checks import brief, check_member, check_named, check_range
from bifatlas.systems.expressions.latex import name_latex
from bifatlas.systems.expressions.parser import NAME
from bifatlas.systems.scales import WIDE

DEEPEST = -200  # matplotlib's own logarithmic axes overflow not far below this power of ten


@dataclass(frozen=True)
class Scale:
    """One axis, from position `low` to `high`. A logarithmic one too deep for floats holds the exponents."""

    name: str
    log: bool
    low: float
    high: float

    @property
    def exponents(self) -> bool:
        return self.log and self.low < DEEPEST

    def data(self, positions: Array) -> Array:
        """What to give matplotlib for these positions."""
        if self.log:
            positions = np.maximum(positions, self.low - 10 * (self.high - self.low))  # zero lies far off the picture
        return 10 ** np.clip(positions, -300, 300) if self.log and not self.exponents else positions

    def apply(self, ax: Axes, letter: str) -> None:
        axis = getattr(ax, f"{letter}axis")
        if self.exponents:
            axis.set_major_locator(MaxNLocator(6, integer=True))
            axis.set_major_formatter(FuncFormatter(_power_of_ten))
        elif self.log:
            getattr(ax, f"set_{letter}scale")("log")
        getattr(ax, f"set_{letter}lim")(self.data(np.array([self.low, self.high])))
        axis.set_label_text(symbol(self.name))


def symbol(name: str) -> str:
    r"""A name as a journal sets it: a letter is mathematics, and a word is text.

    >>> print(*map(symbol, ["x", "beta", "g_Na", "prey"]))
    $x$ $\beta$ $g_{\mathit{Na}}$ prey
    """
    if not re.fullmatch(NAME, name):  # a formula, which has been parsed, and so holds no dollar sign
        return name.replace("*", "·").replace("··", "^").replace("-", "−")
    latex = name_latex(name)
    return f"${latex}$" if latex.isascii() and not latex.startswith(r"\mathit") else name


def ranged(name: str, log: bool, limits: tuple[float, float]) -> Scale:
    """The axis between two values."""
    if log and limits[0] <= 0:
        raise InputError(f"A logarithmic axis needs positive values, and {name} starts at {limits[0]:g}.")
    return Scale(name, log, *position(limits, log))


def padded(name: str, log: bool, low: float, high: float, share: float) -> Scale:
    """An axis round these positions, with this share of room to either side; also if they are one."""
    margin = share * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return Scale(name, log, low - margin, high + margin)


def checked_limits(limits: Any, names: Collection[str]) -> dict[str, tuple[float, float]]:
    """The `limits` option: the ranges that some axes are to show, by name."""
    given = limits if hasattr(limits, "items") and {*limits} <= {*names} else check_named("limits", limits)
    return {_axis(name, names): check_range(name, pair) for name, pair in given.items()}


def _axis(name: Any, names: Collection[str]) -> str:
    try:
        return check_member("axis", name, list(names))
    except InputError:
        raise InputError(f"The picture has no axis {brief(name)}. Its axes are: {', '.join(names)}.") from None


def _power_of_ten(exponent: float, _: int) -> str:
    return rf"$\mathdefault{{10^{{{exponent + 0:g}}}}}$"


def position(values: Any, log: bool) -> Array:
    """The positions of values on an axis. On a logarithmic one, those that are not positive have -inf."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log10(np.maximum(values, 0)) if log else values, float)


def trace(orbit: Orbit, name: str, log: bool, per_interval: int = 8) -> Array:
    """The positions of one variable along an orbit, right even where its value underflows."""
    times = orbit.times(per_interval)
    if log and orbit.signs[orbit.variables.index(name)] > 0:
        return orbit.log10(times)[name]
    return position(orbit(times)[name], log)


def spans_decades(values: Any) -> bool:
    """Whether a linear axis would squeeze the least of these values out of sight, and a logarithmic one hides none."""
    return bool(np.size(values) and 0 < WIDE * np.min(values) < np.max(values))


def logarithmic(log: object, names: Sequence[str], values: Sequence[Any]) -> list[bool]:
    """Which axes the `log` option asks for: all, none, one or several; or if None, those whose values need it."""
    if log is None:
        return [spans_decades(each) for each in values]
    if isinstance(log, bool):
        return [log] * len(names)
    if not isinstance(log, str | list | tuple | set):
        raise InputError(f"log is True, False, None, or the names of axes, not {brief(log)}.")
    chosen = [_axis(name, names) for name in ([log] if isinstance(log, str) else log)]
    return [name in chosen for name in names]
