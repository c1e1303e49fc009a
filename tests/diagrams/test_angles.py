"""States on a circle, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import bifatlas as ba

ADLER = ba.Model("x' = r - sin(x); r = 0.5")


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1.01, 20), st.sampled_from([-1, 1]))
def test_a_rotation_has_its_period_and_its_sense(r, sense):
    portrait = ba.portrait(ADLER.with_parameters(r=sense * r))
    [cycle] = portrait.cycles
    assert cycle.period == approx(2 * np.pi / np.sqrt(r * r - 1), rel=1e-6)
    assert cycle.winding == {"x": sense} and not portrait.equilibria


@pytest.mark.parametrize(
    ("bounds", "turns"), [(None, [0]), ((0, 6.28), [0]), ((2 * np.pi, 4 * np.pi), [1]), ((-7, 10), [-1, 0, 1])]
)
def test_equilibria_are_listed_once_unless_the_bounds_are_no_turn(bounds, turns):
    found = ba.portrait(ADLER.with_bounds(x=bounds) if bounds else ADLER).equilibria
    assert sorted(e.state["x"] for e in found) == approx([np.pi * (2 * k + s) for k in turns for s in (1 / 6, 5 / 6)])


def test_a_phase_neuron_starts_to_fire_at_a_snic():
    diagram = ba.diagram(ba.Model("th' = 1 - cos(th) + (1 + cos(th))*I; I = 0"), {"I": (-0.5, 1)})
    assert {point.kind: point.parameters["I"] for point in diagram.points} == approx({"LP": 0, "SNIC": 0}, abs=1e-8)
    [cycles] = [branch for branch in diagram.branches if branch.kind == "cycles"]
    assert [cycle.period for cycle in cycles.at({"I": 0.25})] == approx([2 * np.pi]) and not diagram.unresolved


def test_a_lightly_damped_pendulum_stops_rotating_where_melnikov_says():
    diagram = ba.diagram(ba.Model("th' = y; y' = I - sin(th) - 0.02*y; I = 0"), {"I": (0.01, 0.1)})
    assert [(point.kind, point.parameters["I"]) for point in diagram.points] == [
        ("HOM", approx(0.08 / np.pi, rel=1e-3))
    ]


def test_only_a_periodic_state_can_be_an_angle():
    assert ba.Model("x' = sin(x) - x").angles == ()
    with pytest.raises(ba.ModelError, match="'x' cannot be an angle"):
        ba.Model("x' = sin(x) - x", angles=["x"])
