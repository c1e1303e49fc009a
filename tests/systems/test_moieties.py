import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bifatlas as ba

# Complexes come first, so that the free forms must be searched for.
BINDING = ba.Model(
    "C' = k*E*S - C; D' = S^2 - D; E' = C - k*E*S; S' = C - k*E*S + 2*(D - S^2); k = 1",
    initial={"C": 1, "D": 0.5, "E": 2, "S": 3},
)
# The active form A makes more of itself. With the total T, it is 0 or solves A(T - A) = k, so the fold is T = 2√k.
SWITCH = ba.Model("I' = k*A - I*A^2; A' = I*A^2 - k*A; k = 1; I(0) = 1; A(0) = 2")


def test_totals_are_named_after_their_free_forms():
    assert BINDING.totals == pytest.approx({"E_total": 3, "S_total": 5})
    assert "S_total" not in BINDING.parameters and not ba.catalog("lorenz").totals


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 10), st.floats(0, 10))
def test_a_total_that_is_set_gives_a_state_of_amounts_and_leaves_the_other(first, second):
    def totals(model):
        C, D, E, S = model.initial.values()
        assert min(C, D, E, S) >= 0
        return E + C, S + C + 2 * D

    model = BINDING.with_parameters(E_total=first)
    assert totals(model) == pytest.approx((first, 5))
    assert totals(model.with_parameters(S_total=second)) == pytest.approx((first, second))


def test_a_later_initial_state_fixes_the_totals_again():
    assert BINDING.with_parameters(E_total=9).with_initial(S=4).totals == pytest.approx({"E_total": 9, "S_total": 6})


def test_a_total_needs_no_initial_state():
    model = ba.Model(SWITCH.equations, {"k": 1})
    assert np.isnan(model.totals["I_total"])
    found = ba.portrait(ba.Model(SWITCH.equations, {"k": 1}, totals={"I_total": 2.5}))
    assert sorted(each.state["A"] for each in found.equilibria) == pytest.approx([0, 0.5, 2])
    assert ba.diagram(model, {"I_total": (0, 5)}).points[0].parameters["I_total"] == pytest.approx(2)


def test_a_total_is_an_axis(tmp_path):
    ba.atlas(SWITCH, {"I_total": (0.5, 5), "k": (0.5, 3)}).save(tmp_path / "a.bifatlas")
    atlas = ba.load(tmp_path / "a.bifatlas")
    [fold] = [curve for curve in atlas.curves if curve.kind == "LP"]
    [point] = fold.at({"k": 2})
    assert (point.parameters["I_total"], *point.solution.state.values()) == pytest.approx(np.array([2, 1, 1]) * 2**0.5)
    assert (len(atlas.regions), atlas.unresolved) == (2, [])
    assert ["I_total^2/4"] in [each.solve("k") for each in ba.conditions(SWITCH, ["I_total", "k"]).found]
    runs = ba.sweep(ba.portrait, SWITCH, {"I_total": [1, 3]}, workers=0).runs
    assert [len(run.result.equilibria) for run in runs] == [1, 3]


def test_values_follow_their_formulas_also_when_saved(tmp_path):
    model = ba.Model(SWITCH.equations, {"k": "2*half", "half": 0.5, "dose": 3}, initial={"I": "dose - k", "A": "k"})
    assert model.with_parameters(half=1).initial == {"I": 1, "A": 2}
    for each in model, model.with_parameters(I_total=4):
        (tmp_path / "m.toml").write_text(each.to_toml())
        assert ba.read_model(tmp_path / "m.toml") == pickle.loads(pickle.dumps(each)) == each
    ba.diagram(model, {"half": (0.1, 2)}).save(tmp_path / "a.bifatlas")
    [fold] = ba.load(tmp_path / "a.bifatlas").points
    assert fold.parameters == pytest.approx({"k": 2.25, "half": 1.125, "dose": 3})
    curve = ba.follow(fold, {"half": (0.1, 2), "dose": (1, 5)})
    assert curve.at({"dose": 2})[0].parameters["k"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "a"}, "in terms of itself"),
        ({"a": "x"}, "unknown name 'x'"),
        ({"a": "1/b", "b": 0}, "not finite"),
    ],
)
def test_a_bad_formula_is_refused(parameters, message):
    with pytest.raises(ba.ModelError, match=message):
        ba.Model({"x": "a - x"}, parameters)


def test_counters_that_outnumber_their_totals_are_doubted():
    motor = ba.Model("A' = B - A; B' = A - B; up' = A; down' = B; A(0) = 1; B(0) = 0; up(0) = 0; down(0) = 0")
    assert [(each.kind, "up, down" in each.reason) for each in ba.portrait(motor).unresolved] == [("drift", True)]


@pytest.mark.parametrize(("strain", "expected"), [(1, 5), (0.5, 6), (2, 7)])
def test_a_formula_may_test_a_parameter_for_equality(strain, expected):
    model = ba.Model({"x": "-x"}, {"s": 0}, initial={"x": "if(s == 1, 5, if(s != 0.5 and s > 0, 7, 6))"})
    assert model.with_parameters(s=strain).initial == {"x": expected}
