"""Chaos ends in one region, and what lies outside it is resolved."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bifatlas as ba
from bifatlas.arrays import quietly
from bifatlas.continuation.orbits.separation import chaos_from
from bifatlas.diagrams.atlases.atlas import assemble
from bifatlas.diagrams.atlases.curves import Curves
from bifatlas.diagrams.atlases.scans import scan_window
from bifatlas.diagrams.inputs import prepared

CHAOS = "period-doubling cascade and chaos"
ROSSLER = ba.Model({"x": "-y - z", "y": "x + a*y", "z": "b + z*(x - c)"}, {"a": 0.2, "b": 0.2, "c": 5.7})
FOOD_CHAIN = ba.Model(
    {
        "x": "x*(1-x) - 5*x*y/(1+b*x)",
        "y": "5*x*y/(1+b*x) - 0.1*y*z/(1+2*y) - 0.4*y",
        "z": "0.1*y*z/(1+2*y) - d*z",
    },
    {"b": 3, "d": 0.01},
    {"x": (0, 1.1), "y": (0, 1), "z": (0, 20)},
)
LORENZ = ba.Model({"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"}, {"r": 28})


@quietly
def chaos_of(model, *state):
    return chaos_from(prepared(model, {}), np.array(state, float))


@pytest.mark.parametrize(("model", "exponent"), [(LORENZ, 0.906), (ROSSLER, 0.0714)])
def test_the_exponent_of_a_chaotic_orbit(model, exponent):
    """The values are those of Sprott, Chaos and Time-Series Analysis (2003). So short an orbit gives them roughly."""
    assert chaos_of(model, 1, 2, 1).exponent == pytest.approx(exponent, rel=0.25)


@pytest.mark.parametrize("c", [2.5, 2.83, 3.5, 4.0, 5.2])
def test_a_stable_cycle_is_not_chaotic(c):
    """These have one turn, one that is about to double, two, four, and the three of the widest window."""
    assert chaos_of(ROSSLER.with_parameters(c=c), 1, 2, 1) is None


def test_a_torus_is_not_chaotic():
    rates = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}
    rates |= {"u": "u - sqrt(2)*v - u*(u^2 + v^2)", "v": "sqrt(2)*u + v - v*(u^2 + v^2)"}
    assert chaos_of(ba.Model(rates), 0.5, 0.1, 0.3, 0.7) is None


def test_rosslers_cascade_is_one_region():
    """At a = 0.2 the cycle doubles at c = 2.83 and 3.84, is chaotic from 4.2, and has three turns at 5.2."""
    found = ba.atlas(ROSSLER.with_bounds(x=(-20, 20), y=(-20, 20), z=(-1, 60)), {"a": (0.17, 0.205), "c": (2, 6)})
    [chaos] = [region for region in found.regions if not region.resolved]
    assert chaos.description == CHAOS and chaos.portrait.attractors
    assert [found.region_at({"a": 0.199, "c": c}) is chaos for c in (2.5, 3.4, 4.5, 5.25, 5.7)] == [0, 0, 1, 1, 1]
    [doubt] = found.unresolved
    assert doubt.kind == ba.Doubt.CASCADE and found.region_at(doubt.parameters) is chaos
    assert sum(region.polygon.area for region in found.regions) == pytest.approx(0.035 * 4)


@pytest.mark.slow
def test_the_food_chain():
    found = ba.atlas(FOOD_CHAIN, {"b": (1.5, 3.2), "d": (0.006, 0.02)})
    [chaos] = [region for region in found.regions if not region.resolved]
    assert chaos.description == CHAOS and found.region_at({"b": 3, "d": 0.01}) is chaos  # Hastings and Powell's
    assert [doubt.kind for doubt in found.unresolved] == [ba.Doubt.CASCADE]


def test_a_predator_that_dies_out_very_slowly_leaves_a_stable_cycle_of_the_others():
    b, d = 2.2, 0.0125

    def rates(_, state):
        x, y, _ = state
        return [x * (1 - x) - 5 * x * y / (1 + b * x), 5 * x * y / (1 + b * x) - 0.4 * y, 0.1 * y / (1 + 2 * y) - d]

    def peak(_, state):
        return rates(0, state)[0]

    peak.direction = -1
    turns = solve_ivp(rates, (0, 600), [0.5, 0.2, 0], "DOP853", events=peak, rtol=1e-10, atol=1e-12)
    found = ba.portrait(FOOD_CHAIN.with_parameters(b=b, d=d))
    [cycle] = [cycle for cycle in found.cycles if cycle.stable]
    assert cycle.growth == pytest.approx(np.diff(turns.y_events[0][-2:, 2])[0], abs=1e-5)
    assert cycle.orbit.maximum["z"] == 0 and not found.unresolved


@pytest.mark.parametrize("pump", np.linspace(7.1533, 7.1536, 4))
def test_a_very_slow_spiral_is_no_attractor(pump):
    """Yamada's laser, just before its cycle ends. That attracts by a thousandth in each turn."""
    rates = {"G": "g*(A - G - G*I)", "Q": "g*(5.8 - Q - 1.8*Q*I)", "I": "(G - Q - 1)*I"}
    found = ba.portrait(ba.Model(rates, {"A": pump, "g": 0.04855}))
    assert not found.attractors and sum(cycle.stable for cycle in found.cycles) == 1


def test_a_region_in_which_a_curve_was_left_out_is_not_resolved():
    cusp = ba.Model({"x": "a + b*x - x**3"}, {"a": 0, "b": 0})
    found = Curves(quietly(prepared)(cusp, {"a": (-1, 1), "b": (-1, 1)}), "dynamics")
    quietly(scan_window)(found)
    found.left_out.append(found.place({"a": 0, "b": 0.5}))
    atlas = assemble(found)
    assert [atlas.region_at({"a": 0, "b": b}).resolved for b in (0.5, -0.5)] == [False, True]
    assert [doubt.kind for doubt in atlas.unresolved] == [ba.Doubt.BUDGET]
