"""Unstable cycles beyond the plane, where no simulation finds them in either direction of time.

Adding μ·(x - x*) to the field shifts every eigenvalue of the equilibrium x* by μ, so each focus is a Hopf point for
some μ. The cycles born there are continued to μ = 0.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import symengine as se

from bifatlas.continuation.bifurcations.endings import EndDetector
from bifatlas.continuation.bifurcations.solutions import Cycle
from bifatlas.continuation.engine.control import BOLDEST
from bifatlas.continuation.engine.loop import steps_from
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.orbits.collocation import shape_of
from bifatlas.continuation.orbits.cycles import Cycles
from bifatlas.continuation.orbits.switching import cycles_from_hopf
from bifatlas.diagrams.portraits.limit_sets import LimitSets, cycle_near
from bifatlas.systems.expressions.algebra import Expression
from bifatlas.systems.field import Field
from bifatlas.systems.model import Model

_SHIFT, _CENTRE = "homotopy__shift", "homotopy__centre{}"
_MOST_FOCI, _MOST_STEPS = 6, 60
_LEAST_ROTATION = 0.2  # of its rate of growth. A focus that turns less is all but a node.
_LEAST_REACH = 0.05  # of the frequency: how far μ may go, however weak the focus


def saddle_cycles(limits: LimitSets) -> Iterator[Cycle]:
    field, model = limits.field, limits.field.model
    if field.n < len(model.variables):  # the shift would destroy the conserved totals
        return
    foci = [
        (x, value)
        for x, e in zip(limits.states, limits.equilibria)
        for value in e.eigenvalues
        if value.imag > _LEAST_ROTATION * abs(value.real)
    ]
    for x, value in sorted(foci, key=lambda focus: abs(focus[1].real) / focus[1].imag)[:_MOST_FOCI]:
        shifted = _shifted(model.expressions, model.variables, tuple(model.parameters), tuple(field.signs(x) != 0))
        values = {**model.parameters, _SHIFT: -value.real, **{_CENTRE.format(i): x[i] for i in range(field.n)}}
        reach = 2 * abs(value.real) + _LEAST_REACH * value.imag
        measured = shifted.with_parameters(**values)._with(bounds=model.bounds, _extents=model._extents)
        homotopy = Field(measured, {_SHIFT: (-reach, reach)})
        hopf = np.append(x, -value.real)
        omega = spectrum.frequency(spectrum.eigenvalues(homotopy.local(hopf).jacobian))
        if first := cycles_from_hopf(homotopy, homotopy.rounded(hopf), omega):
            yield from _crossings(field, first)


def _crossings(field: Field, first: Step) -> Iterator[Cycle]:
    """The cycles of the field itself, where the homotopy's branch crosses μ = 0."""
    assert isinstance(first.problem, Cycles)
    end_at, first.problem.locates_events, signs = EndDetector(), False, first.problem.signs
    for before, after in pairwise(steps_from(first, BOLDEST, budget=_MOST_STEPS)):
        if before.u[-1] * after.u[-1] < 0:
            for shape in map(shape_of, sorted((before, after), key=lambda step: abs(step.u[-1]))):
                if cycle := cycle_near(field, signs, shape.series, shape.durations, 1):
                    yield cycle
                    break
        if after.ending is None and end_at(after):
            return


@lru_cache(maxsize=8)
def _shifted(
    rates: tuple[Expression, ...], variables: tuple[str, ...], parameters: tuple[str, ...], logs: tuple[bool, ...]
) -> Model:
    """A population keeps its factor, and so its logarithm: its shift is μ·x·(x/x* - 1)."""
    mu, centres = se.Symbol(_SHIFT), [se.Symbol(_CENTRE.format(i)) for i in range(len(rates))]
    states = map(se.Symbol, variables)
    equations = {
        str(x): f + mu * (x * (x / c - 1) if log else x - c) for x, f, c, log in zip(states, rates, centres, logs)
    }
    return Model(equations, dict.fromkeys([*parameters, _SHIFT, *map(str, centres)], 1.0))
