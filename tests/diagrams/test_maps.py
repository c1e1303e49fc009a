"""Maps, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import bifatlas as ba

LOGISTIC = ba.Model("x[n+1] = r*x[n]*(1 - x[n]); r = 3.2")
HENON = ba.Model({"x": "1 - a*x^2 + y", "y": "b*x"}, {"a": 0.2, "b": 0.3}, discrete=True)
FILES = {
    "a.txt": "x(t+1) = 1 - a*x(t)^2 + y(t)\ny(t+1) = b*x(t)\na = 0.2, b = 0.3",
    "b.txt": "x_{n+1} = 1 - a*x_n^2 + y_n\ny_{n+1} = b*x_n\na = 0.2, b = 0.3",
    "a.ode": "x(t+1)=1-a*x^2+y\ny(t+1)=b*x\npar a=0.2,b=0.3\ndone",
    "b.ode": "x'=1-a*x^2+y\ny'=b*x\npar a=0.2,b=0.3\n@ total=9,METH=Disc\ndone",
    "a.toml": HENON.to_toml(),
}


def only(result, kind):
    [point] = [point for point in result.points if point.kind == kind]
    return point


@pytest.mark.parametrize("name", FILES)
def test_every_format_reads_the_same_map(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    model = ba.read_model(tmp_path / name)
    assert model.discrete and model.rhs({"x": 2, "y": 1}) == approx([1.2, 0.6])


def test_a_function_is_iterated():
    model = ba.Model.from_function(lambda t, x, r=4: r * x * (1 - x), ["x"], discrete=True)
    angle = 0.1 * 2 ** np.arange(11)
    assert ba.simulate(model, 10, {"x": np.sin(0.1) ** 2})(np.arange(11))["x"] == approx(np.sin(angle) ** 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.Model("x[n+1] = x[n] + x[n-1]"), r"add a state: old\[n\+1\]"),
        (lambda: ba.Model("x[n+1] = y[n]; y' = x"), "map"),
        (lambda: ba.Model({"x": "x*sin(t)"}, discrete=True), "map"),
        (lambda: ba.simulate(LOGISTIC, 2.5, {"x": 0.1}), "whole number"),
        (lambda: ba.simulate(LOGISTIC, -3, {"x": 0.1}), "whole number"),
    ],
)
def test_what_is_no_map_is_named(make, message):
    with pytest.raises(ba.BifatlasError, match=message):
        make()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(3.02, 3.44))
def test_the_logistic_two_cycle_has_its_closed_form(r):
    portrait = ba.portrait(LOGISTIC.with_parameters(r=r))
    [cycle], root = portrait.cycles, np.sqrt((r + 1) * (r - 3))
    assert sorted(cycle.iterates["x"]) == approx([(r + 1 - root) / (2 * r), (r + 1 + root) / (2 * r)])
    assert (cycle.period, cycle.stable, cycle.multipliers) == (2, True, approx([4 + 2 * r - r * r], abs=1e-8))
    assert sorted(e.eigenvalues[0].real for e in portrait.equilibria) == approx([2 - r, r])


@pytest.mark.parametrize(("a", "c"), [(0, 1), (0, -1), (1, -0.5), (1, -2)])
def test_a_flip_has_its_coefficient(a, c):
    """Of x ↦ -x + ax² + cx³, it is a² + c."""
    model = ba.Model(f"x[n+1] = -(1 + p)*x + {a}*x^2 + {c}*x^3; p = 0", bounds={"x": (-0.2, 0.2)})
    flip = only(ba.diagram(model, {"p": (-0.01, 0.02)}), "PD")
    assert flip.coefficients == approx({"c": a * a + c})
    assert flip.criticality == ("supercritical" if a * a + c > 0 else "subcritical")


def test_the_delayed_logistic_map_has_its_neimark_sacker_point():
    """Kuznetsov, example 4.2: the coefficient is -2 for an eigenvector of length √2."""
    model = ba.Model("x[n+1] = r*x*(1 - y); y[n+1] = x; r = 2")
    point = only(ba.diagram(model, {"r": (1.5, 2.1)}), "NS")
    assert point.parameters["r"] == approx(2) and point.criticality == "supercritical"
    assert point.coefficients == approx({"theta": np.pi / 3, "l1": -1})
    [circle] = ba.portrait(model.with_parameters(r=2.05)).attractors
    assert circle.lyapunov_exponent == 0


def test_henons_folds_and_flips_lie_on_their_parabolas():
    atlas = ba.atlas(HENON, {"a": (-0.3, 0.55), "b": (0.1, 0.4)})
    assert sorted(curve.kind for curve in atlas.curves) == ["INF", "LP", "PD"] and not atlas.unresolved
    for curve in (curve for curve in atlas.curves if curve.kind != "INF"):
        a, b = np.transpose([[each.parameters[name] for name in "ab"] for each in curve.solutions])
        assert a == approx({"LP": -1 / 4, "PD": 3 / 4}[curve.kind] * (1 - b) ** 2, abs=1e-8)
    assert "stable cycle of period 2" in atlas.region_at({"a": 0.5, "b": 0.3}).description


def test_henons_attractor_has_its_known_exponent():
    [attractor] = ba.portrait(HENON.with_parameters(a=1.4)).attractors
    assert attractor.lyapunov_exponent == approx(0.419, abs=0.02)


def test_the_circle_maps_first_tongue_is_a_wedge():
    model = ba.Model("x[n+1] = mod(x + w - K/(2*pi)*sin(2*pi*x), 1); w = 0, K = 0.5")
    folds = [point for point in ba.diagram(model, {"w": (-0.1, 0.1)}).points if point.kind == "LP"]
    assert model.angles == ("x",)
    assert [point.parameters["w"] for point in folds] == approx([-0.25 / np.pi, 0.25 / np.pi])
