"""Periodic forcing: its period, and the clock by which the numerics tell the time.

The forcing's jumps and corners cut a period into *segments*. The clock runs through each in one unit, however long it
is. So on the clock, the period and every jump stay at whole numbers, even while a parameter moves them. In place of t,
the rates take the number of the segment, which settles each case, and the fraction of it that has passed.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise, product
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np
import symengine as se

from bifatlas.errors import InputError, ModelError
from bifatlas.systems.compiler.jets import jets
from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression, exact, kinds, names_of, parts
from bifatlas.systems.expressions.printer import to_text
from bifatlas.systems.periodic import common, evaluated, waves

Values = Mapping[str, float]
SEGMENT, FRACTION, _PHASE = map(se.Symbol, ("the segment", "the fraction", "the phase"))
_MOST_SEGMENTS = 200
_AS_TYPED = 1e-3  # a stated period may be off by this share, as 6.28 is
_SAME = 1e-12  # jumps that are closer than this share of the period are one
_SAMPLES = 257  # of a segment, in the search for jumps that have no formula
_WITHIN = 0.4137  # a place in a segment that is unlikely to be special
INSIDE = 1e-3, 1 - 1e-3  # shares of a window. On its very edge, a pulse may vanish or a period be infinite.
_TRIALS, _ALIKE = 300, 1e-9  # random points at which two half periods are compared, and their relative round-off


def period_of(rates: tuple[Expression, ...], time: Expression, stated: Expression | None, values: Values) -> Expression:
    """The forcing's period, as a formula that holds at these values of the parameters."""
    periods = waves(rates, time)
    if stated is not None and not names_of((stated,)) <= values.keys():
        raise ModelError("The period is a number or a formula of the parameters, and cannot hold the time.")
    if periods is None or not names_of(periods) <= values.keys():
        periods = ()  # a stated period repeats what the equations say until then
    for period in (*periods, *([] if stated is None else [stated])):
        if not 0 < abs(value := evaluated(period, values)) < inf or (period is stated and value < 0):
            raise ModelError(f"The forcing's period, {to_text(period)}, must be positive and finite, not {value:g}.")
    whole = common(periods, values) if periods else stated
    if whole is None:
        pairs = [(a, b) for k, b in enumerate(periods) for a in periods[:k] if common((a, b), values) is None]
        first, second = (_in_words(each, values) for each in pairs[0])
        raise ModelError(f"The forcing has two incommensurate periods, {first} and {second}, so it never repeats.")
    if periods and all((each / periods[0]).is_Rational for each in periods):
        whole = _halved(rates, time, whole)
    if stated is None:
        return whole
    turns = evaluated(stated, values) / evaluated(whole, values)
    if abs(turns - round(turns)) > _AS_TYPED * turns:
        raise ModelError(
            f"The period is given as {_in_words(stated, values)}, but the equations repeat after "
            f"{_in_words(whole, values)}."
        )
    return round(turns) * whole


def _in_words(period: Expression, values: Values) -> str:
    return f"{to_text(period)} = " * (not period.is_Number) + f"{abs(evaluated(period, values)):.8g}"


@lru_cache(maxsize=128)
def _halved(rates: tuple[Expression, ...], time: Expression, period: Expression) -> Expression:
    """The period, halved for as long as the forcing still repeats: sin² t and |sin t| have π."""
    if any("floor" in kinds(rate) for rate in rates):  # samples could miss a short pulse
        return period
    forced = tuple(rate.xreplace({time: period * _PHASE}) for rate in rates if time in rate.free_symbols)
    symbols = (_PHASE, *sorted(set().union(*(rate.free_symbols for rate in forced)) - {_PHASE}, key=str))
    function, points = jets(forced, (), symbols), np.random.default_rng(0).random((_TRIALS, len(symbols)))

    def repeats(shift: float) -> bool:
        pairs = [[function.linearise(z + np.eye(1, len(z))[0] * step)[0] for step in (0, shift)] for z in points]
        now, later = np.swapaxes(pairs, 0, 1)
        return np.allclose(now, later, rtol=_ALIKE, atol=0, equal_nan=True)

    turns = 1
    while turns < _MOST_SEGMENTS and repeats(1 / (2 * turns)) and not repeats(_WITHIN):
        turns *= 2
    return period / turns


class Clock(NamedTuple):
    """The rates per unit of the clock; and the times at which the segments meet, from 0 to the period."""

    rates: tuple[Expression, ...]
    breaks: tuple[Expression, ...]


class _Segment(NamedTuple):
    """Its ends as shares of the period, and the value there of each `floor` and comparison of time alone."""

    start: Expression
    end: Expression
    cases: dict[Expression, Expression]


@lru_cache(maxsize=128)
def clock_over(
    rates: tuple[Expression, ...],
    time: Expression,
    stated: Expression | None,
    fixed: tuple[tuple[str, float], ...],
    window: tuple[tuple[str, tuple[float, float]], ...],
) -> Clock:
    """The forcing's clock, whose formulas must hold all over a window."""
    clocks = []
    for shares in product(INSIDE, repeat=len(window)):
        values = dict(fixed) | {name: low + share * (high - low) for share, (name, (low, high)) in zip(shares, window)}
        clocks.append(_clock_at(rates, time, period_of(rates, time, stated, values), values))
    if len(set(clocks)) > 1:
        raise InputError(
            f"The forcing changes its form as {' or '.join(dict(window))} varies: its period is infinite somewhere, or "
            "its jumps appear, change places or have no formula. Narrow the window, or write a pulse as mod(t, T) < d."
        )
    return clocks[0]


def _clock_at(rates: tuple[Expression, ...], time: Expression, period: Expression, values: Values) -> Clock:
    """The clock, as formulas that hold for as long as the jumps keep the order that they have at these values."""
    rates, steps = _in_phase(rates, time, period, frozenset(values))
    names = sorted({symbol.name for step in steps for symbol in step.free_symbols} & values.keys())
    return _clock(rates, steps, period, tuple((name, values[name]) for name in names))


@lru_cache(maxsize=128)
def _in_phase(
    rates: tuple[Expression, ...], time: Expression, period: Expression, parameters: frozenset[str]
) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """The rates as functions of the phase; and their steps in time, inner ones first."""
    rates = tuple(rate.xreplace({time: period * _PHASE}) for rate in rates)
    steps = [part for part in parts(*rates) if part.is_Relational or isinstance(part, se.floor)]
    return rates, tuple(step for step in steps if {*map(str, step.free_symbols)} - parameters == {_PHASE.name})


@lru_cache(maxsize=128)
def _clock(
    rates: tuple[Expression, ...],
    steps: tuple[Expression, ...],
    period: Expression,
    known: tuple[tuple[str, float], ...],
) -> Clock:
    segments = [_Segment(ZERO, ONE, {})]
    for step in steps:
        segments = [part for segment in segments for part in _cut(segment, step, dict(known))]
        if len(segments) > _MOST_SEGMENTS:
            raise ModelError(f"The forcing jumps more than {_MOST_SEGMENTS} times in a period.")

    def table(entries: list[Expression]) -> Expression:
        if len(set(entries)) == 1:
            return entries[0]
        if se.true in entries:
            return se.Or(*(se.Eq(SEGMENT, j) for j, entry in enumerate(entries) if entry == se.true))
        return se.Piecewise(*((entry, se.Eq(SEGMENT, j)) for j, entry in enumerate(entries[:-1])), (entries[-1], True))

    start, length = table([each.start for each in segments]), table([each.end - each.start for each in segments])
    settled = {step: table([each.cases[step] for each in segments]) for step in steps}
    rates = tuple(period * length * rate.xreplace(settled | {_PHASE: start + length * FRACTION}) for rate in rates)
    return Clock(rates, (*(period * each.start for each in segments), period))


def _cut(segment: _Segment, step: Expression, values: Values) -> Iterator[_Segment]:
    """The parts of a segment on each of which a step has one value."""
    is_floor = isinstance(step, se.floor)
    level = (step.args[0] if is_floor else step.args[0] - step.args[1]).xreplace(segment.cases)
    low, high = (evaluated(end, values) for end in segment[:2])
    places = {evaluated(root, values): root for root in _roots(level, is_floor, low, high, values)}
    ends = [(low, segment.start)]
    for place in sorted(places):
        ends += [(place, places[place])] * (ends[-1][0] + _SAME < place < high - _SAME)
    for (a, start), (b, end) in pairwise([*ends, (high, segment.end)]):
        value = _at(level, a + _WITHIN * (b - a), values)
        case = se.Integer(floor(value)) if is_floor else step.func(exact(value), ZERO)
        yield _Segment(start, end, segment.cases | {step: case})


def _at(level: Expression, phase: float, values: Values) -> float:
    if not abs(value := evaluated(level, {**values, _PHASE.name: phase})) < inf:
        raise ModelError("A case of the forcing has no value at some time.")
    return value


def _line(e: Expression, x: Expression) -> tuple[Expression, Expression] | None:
    """a and b, if e = a + b·x with b ≠ 0."""
    if "Piecewise" in kinds(e) or "floor" in kinds(e) or {x, _PHASE} & (slope := e.diff(x)).free_symbols or slope == 0:
        return None
    return None if _PHASE in (rest := e.xreplace({x: ZERO})).free_symbols else (rest, slope)


def _roots(level: Expression, whole: bool, low: float, high: float, values: Values) -> list[Expression]:
    """The phases at which a function is zero, or else whole. Those of a line or a sinusoid are formulas."""

    def multiples(e: Expression, unit: float) -> range:
        ends = sorted(_at(e, phase, values) / unit for phase in (low, high))
        return range(floor(ends[0]) - 1, min(ceil(ends[1]) + 2, floor(ends[0]) + 2 * _MOST_SEGMENTS))

    if _PHASE not in level.free_symbols:
        return []
    if line := _line(level, _PHASE):
        return [(k - line[0]) / line[1] for k in (multiples(level, 1) if whole else [0])]
    for wave in () if whole else (part for part in parts(level) if isinstance(part, se.sin | se.cos)):
        outer, angle = _line(level.xreplace({wave: FRACTION}), FRACTION), _line(wave.args[0], _PHASE)
        if outer and angle:
            if not abs(evaluated(height := -outer[0] / outer[1], values)) < 1:
                return []
            peak, turns = se.pi / 2 if isinstance(wave, se.sin) else ZERO, multiples(wave.args[0], 2 * np.pi)
            angles = (peak + side * se.acos(height) + 2 * se.pi * k for k in turns for side in (-1, 1))
            return [(each - angle[0]) / angle[1] for each in angles]

    from scipy.optimize import brentq  # slow to load, and every model imports this file

    def gap(phase: float, k: int) -> float:
        return _at(level, phase, values) - k

    samples = [(phase, gap(phase, 0)) for phase in np.linspace(low, high, _SAMPLES).tolist()]
    return [
        exact(brentq(gap, a, b, (k,), xtol=_SAME**2))
        for (a, first), (b, last) in pairwise(samples)
        for k in (range(ceil(min(first, last)), ceil(max(first, last)) + 1)[:_MOST_SEGMENTS] if whole else [0])
        if (first < k) != (last < k)
    ]
