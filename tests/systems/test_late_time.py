import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bifatlas as ba

VALUES = {"a": 2, "tau": 3, "off": 0}
LIMITS = {
    "a*step(t - 1)*step(tau - t)": 0,
    "if(t > tau, a, 7)": 2,
    "a*exp(-t/tau)": 0,
    "a*(1 - exp(-t/tau))": 2,
    "t^2*exp(-(t - 1)/tau)": 0,
    "a*t^tau/(5^tau + t^tau)": 2,
    "a*tanh((t - 9)/tau)": 2,
    "a/(1 + exp(-(t - 9)/tau))": 2,
    "a/(1 + exp((t - 9)/tau))": 0,
    "exp(t)/(1 + 4*exp(t))": 0.25,
    "exp(-(t - 5)^2) + 1/cosh(t)": 0,
    "exp(-t)*sin(t^2) + sin(t)/t": 0,
    "min(t/tau, a)": 2,
    "max(0, a - t)": 0,
    "a*(t - 1)*step(t - 1) - a*(t - 4)*step(t - 4)": 6,
    "a*(mod(t, 5) < 1)*(t < 50)": 0,
    "0.5^t + atan(t)": np.pi / 2,
    "sqrt(1 + a*t^2)/t": 2**0.5,
}


@pytest.mark.parametrize(("stimulus", "limit"), LIMITS.items())
def test_a_stimulus_is_read_at_its_limit(stimulus, limit):
    model = ba.Model({"x": f"{stimulus} - x"}, VALUES)
    assert model.rhs({"x": 0}) == pytest.approx([limit])
    assert model.period is None and "t" not in model.parameters
    assert ["after the stimulus" in each for each in model.notices] == [True]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([*LIMITS]), st.sampled_from([*LIMITS]), st.sampled_from("+-*"))
def test_limits_of_sums_and_products_are_those_of_their_parts(first, second, sign):
    a, b = LIMITS[first], LIMITS[second]
    model = ba.Model({"x": f"(({first}) {sign} ({second}))*x + exp(-t)"}, VALUES)
    assert model.rhs({"x": 1}) == pytest.approx([{"+": a + b, "-": a - b, "*": a * b}[sign]])


@pytest.mark.parametrize(
    "ramp", ["a*t", "exp(t/tau)", "t*sin(t)", "sin(t^2)", "log(1 + t)", "floor(t)", "sin(x*t)", "abs(t - 5)"]
)
def test_any_other_time_is_frozen(ramp):
    model = ba.Model({"x": f"{ramp} - x"}, VALUES)
    assert model.parameters["t"] == 0 and ["frozen" in each for each in model.notices] == [True]


def test_frozen_time_can_be_varied():
    found = ba.diagram(ba.Model("x' = t/10 - 1 + x^2"), {"t": (0, 20)})
    assert [(point.kind, point.parameters["t"]) for point in found.points] == [("LP", pytest.approx(10))]
    assert "frozen" in repr(found)


def test_a_forcing_that_is_switched_on_remains():
    model = ba.Model({"x": "step(t - 7)*mod(t, tau) + exp(-t) - x"}, VALUES)
    assert (model.period, model.rhs({"x": 0}, 1)[0]) == pytest.approx((3, 1))


def test_time_that_is_multiplied_by_zero_comes_back_with_its_factor():
    model = ba.Model("x' = 1 - x + a*cos(t) + ramp*t; a = 0; ramp = 0")
    assert (model.period, model.notices) == (None, [])
    assert model.with_parameters(a=1).period == pytest.approx(2 * np.pi)
    assert "t" in model.with_parameters(ramp=1).parameters
    [branch] = ba.diagram(model, {"a": (0, 2)}).branches
    assert [each.orbit.maximum["x"] for a in (0, 2) for each in branch.at({"a": a})] == pytest.approx(
        [1, 1 + 2**0.5], rel=1e-5
    )
    with pytest.raises(ba.InputError, match="forced once a varies"):
        ba.follow(ba.portrait(model).equilibria[0], {"a": (0, 2)})


def test_a_step_of_no_height_counts_once_its_height_is_varied():
    found = ba.diagram(ba.Model("x' = a*step(t - 5) - x; a = 0"), {"a": (0, 2)})
    assert found.branches[0].at({"a": 1.5})[0].state["x"] == pytest.approx(1.5)
    assert "after the stimulus" in found.notices[0]


def test_a_window_in_which_the_limit_changes_is_refused():
    with pytest.raises(ba.InputError, match="changes as k varies"):
        ba.diagram(ba.Model("x' = tanh(k*t) - x; k = 1"), {"k": (-1, 1)})


def test_a_dose_into_a_closed_system_is_pointed_out():
    model = ba.Model("A' = step(1 - t) - A + B; B' = A - B; A(0) = 0; B(0) = 0")
    assert "set A_total" in model.notices[1]


def test_functions_and_maps_follow_the_same_rules():
    assert ba.Model.from_function(lambda t, y: [np.where(t > 5, 2, 0) - y[0]], ["y"]).rhs({"y": 0}) == [2]
    assert ba.Model({"x": "x/2 + step(t - 5)"}, discrete=True).rhs({"x": 0}) == [1]
