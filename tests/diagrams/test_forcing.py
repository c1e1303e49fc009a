"""Forced models, against closed forms and against shooting in SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve
from scipy.special import mathieu_a, mathieu_b

import bifatlas as ba

DUFFING = ba.Model("x' = y; y' = -0.2*y - x - x^3 + 0.5*cos(w*t); w = 1.5")
SEASONAL = ba.Model(
    "x' = 2*pi*x*(1 - x) - 4*pi*eaten; y' = 4*pi*eaten - 2*pi*y; eaten = x*y/(b*(1 + e*sin(2*pi*t)) + x)",
    {"b": 0.28, "e": 0.07},
)


def duffing(t, u, w=1.5):
    return [u[1], -0.2 * u[1] - u[0] - u[0] ** 3 + 0.5 * np.cos(w * t)]


def seasonal(t, u, b=0.28, e=0.07):
    eaten = u[0] * u[1] / (b * (1 + e * np.sin(2 * np.pi * t)) + u[0])
    return 2 * np.pi * np.array([u[0] * (1 - u[0]) - 2 * eaten, 2 * eaten - u[1]])


def after(field, duration, start, *parameters):
    return solve_ivp(field, (0, duration), start, "DOP853", args=parameters, rtol=1e-12, atol=1e-13).y[:, -1]


def shot(field, cycle, *parameters):
    """The periodic point that SciPy finds from a rough copy of the cycle's, and its multipliers."""

    def image(u):
        return after(field, cycle.period, u, *parameters)

    point = fsolve(lambda u: image(u) - u, np.round([*cycle.orbit(0).values()], 3), xtol=1e-11)
    monodromy = np.transpose([(image(point + step) - image(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)])
    return point, np.sort_complex(np.linalg.eigvals(monodromy))


@pytest.mark.parametrize(
    ("model", "field", "orders"),
    [(DUFFING, duffing, [1, 1, 1]), (SEASONAL, seasonal, [1, 2, 2])],
    ids=["Duffing", "seasons"],
)
def test_cycles_and_their_multipliers_agree_with_shooting(model, field, orders):
    portrait = ba.portrait(model)
    cycles = [cycle for cycle in portrait.cycles if abs(cycle.orbit(0)["y"]) > 0]
    assert sorted(cycle.order for cycle in cycles) == orders and not portrait.unresolved
    for cycle in cycles:
        point, multipliers = shot(field, cycle)
        assert [*cycle.orbit(0).values()] == approx(point, abs=1e-6)
        assert np.sort_complex(cycle.multipliers) == approx(multipliers, abs=1e-5)
        assert cycle.period == approx(cycle.order * model.period) and len(cycle.iterates["x"]) == cycle.order


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.05, 2), st.floats(0.2, 5), st.floats(-3, 3))
def test_a_linear_oscillator_has_its_closed_form(c, w, exponent):
    model = ba.Model("x' = y; y' = -c*y - x + F*cos(w*t)", {"c": c, "w": w, "F": 10**exponent})
    [cycle] = ba.portrait(model).cycles
    response, times = 10**exponent / (1 - w**2 + 1j * c * w), np.linspace(0, 2 * np.pi / w, 9)
    assert cycle.orbit(times)["x"] == approx((response * np.exp(1j * w * times)).real, abs=1e-6 * abs(response))
    assert np.prod(cycle.multipliers).real == approx(np.exp(-c * cycle.period), rel=1e-6)


@pytest.mark.parametrize(
    "pulse", ["if(mod(t, T) < d, 1, 0)", "step(d - mod(t, T))", "(t - T*floor(t/T) < d)", "1 - (mod(t, T) >= d)"]
)
def test_a_square_wave_has_a_mesh_point_at_its_jump_wherever_that_moves(pulse):
    diagram = ba.diagram(ba.Model(f"x' = {pulse} - x; T = 3, d = 1"), {"d": (0.5, 2.5)})
    [branch] = diagram.branches
    assert not diagram.unresolved
    for cycle in branch.solutions:
        d = cycle.parameters["d"]
        assert np.abs(cycle.orbit.mesh - d).min() < 1e-12
        assert cycle.orbit(d)["x"] == approx((1 - np.exp(-d)) / (1 - np.exp(-3)), rel=1e-6)


def test_a_simulation_steps_over_no_short_pulse():
    orbit = ba.simulate(ba.Model("x' = 1000*(mod(t, 10) > 9.999)"), 50, {"x": 0})
    assert orbit(50)["x"] == approx(5, rel=1e-8)


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(2*t) + cos(3*t)", 2 * np.pi),
        ("cos(w*t + 1)^2", np.pi / 4),
        ("abs(sin(pi*t))", 1),
        ("mod(t, 7) + sin(2*pi*t/14)", 14),
        ("sign(sin(w*t))", np.pi / 2),
    ],
)
def test_the_period_is_inferred(forcing, period):
    assert ba.Model({"x": f"{forcing} - x"}, {"w": 4}).period == approx(period)


def test_a_stated_period_repeats_what_is_not_periodic():
    [cycle] = ba.portrait(ba.Model({"x": "t - x"}, {"T": 2}, period="T")).cycles
    assert cycle.orbit(0)["x"] == approx(2 / (1 - np.exp(-2)) - 1, rel=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.Model("x' = sin(t) + sin(sqrt(2)*t) - x"), "incommensurate periods, .*4.442.* and .*6.283"),
        (lambda: ba.Model("x' = t - x; T = 0", period="T"), "must be positive and finite"),
        (lambda: ba.Model("x' = sin(t) - x", period=5), "period"),
        (lambda: ba.diagram(DUFFING, {"w": (1, 2)}, cycles=False), "cycles"),
        (lambda: ba.diagram(ba.Model("x' = (mod(t, 2) < d) - x; d = 1"), {"d": (1, 3)}), "changes its form as d"),
    ],
)
def test_what_cannot_be_analysed_is_named(make, message):
    with pytest.raises(ba.BifatlasError, match=message):
        make()


def test_every_format_reads_the_same_forcing(tmp_path):
    (tmp_path / "a.ode").write_text("x'=y\ny'=-0.2*y-x-x^3+0.5*cos(w*T)\npar w=1.5\ndone\n")
    (tmp_path / "a.toml").write_text(DUFFING.to_toml())
    models = [*map(ba.read_model, tmp_path.iterdir()), ba.Model.from_function(duffing, ["x", "y"])]
    for model in models:
        assert model.period == approx(2 * np.pi / 1.5)
        assert model.rhs({"x": 0.3, "y": 0.1}, 2) == approx(duffing(2, [0.3, 0.1]))


def test_a_seasonal_invader_enters_where_its_mean_growth_is_zero():
    """Without it, x = 1 + e·(sin t - cos t)/2, whose square has the mean 1 + e²/4."""
    model = ba.Model("x' = 1 + e*sin(t) - x - x*y; y' = y*(x^2 - d); e = 0.5, d = 1")
    [curve] = ba.atlas(model, {"e": (0.1, 0.9), "d": (0.8, 1.4)}).curves
    assert curve.kind == "BPC" and curve.path[:, 1] == approx(1 + curve.path[:, 0] ** 2 / 4, abs=1e-5)


def test_the_first_tongue_of_mathieu_has_its_characteristic_values():
    """x = exp(-ct)·u takes the damping out. So with little of it, the borders are near those without."""
    model = ba.Model("x' = y; y' = -0.001*y - (a - 2*q*cos(2*t))*x - x^3; a = 1, q = 0.3")
    [rest] = [cycle for cycle in ba.portrait(model).cycles if cycle.order == 1 and abs(cycle.orbit(0)["x"]) < 1e-9]
    flips = [point.parameters["a"] for point in ba.follow(rest, {"a": (0.3, 2)}).points if point.kind == "PD"]
    assert sorted(flips) == approx([mathieu_b(1, 0.3), mathieu_a(1, 0.3)], abs=1e-5)


def test_a_tongue_starts_where_the_free_cycle_lasts_a_whole_number_of_years():
    def free_period(b):
        def peak(t, u, *_):
            return seasonal(t, u, b, 0)[0]

        peak.direction = -1
        orbit = solve_ivp(seasonal, (0, 60), [0.5, 0.2], "DOP853", args=(b, 0), events=peak, rtol=1e-9, atol=1e-11)
        return np.diff(orbit.t_events[0])[-1]

    tip = brentq(lambda b: free_period(b) - 2, 0.24, 0.29, xtol=1e-6)
    atlas = ba.atlas(SEASONAL, {"e": (0, 0.05), "b": (0.24, 0.29)})
    assert atlas.region_at({"e": 0.04, "b": tip}).description == "a stable cycle of order 2"
    assert atlas.region_at({"e": 0.01, "b": 0.285}).description == "an invariant circle"
    assert atlas.order == 6 and "up to order 6" in atlas.notices[-1] and not atlas.unresolved
    path = np.vstack([curve.path for curve in atlas.curves if curve.kind == "LPC"])
    assert path[path[:, 0].argmin()] == approx([0, tip], abs=2e-4)


@pytest.mark.slow
def test_the_tip_of_a_thin_tongue_is_no_cusp():
    assert ba.atlas(SEASONAL, {"e": (0, 0.07), "b": (0.14, 0.36)}).points == []


def test_a_branch_changes_stability_only_at_its_folds_where_shooting_has_a_multiplier_of_one():
    [branch] = ba.diagram(DUFFING, {"w": (0.8, 3)}).branches
    assert sum(a != b for a, b in pairwise(branch.stable)) == len(branch.points) == 2
    for fold in branch.points:
        start, w = np.array([*fold.solution.orbit(0).values()]), fold.parameters["w"]
        images = [after(duffing, 2 * np.pi / w, start + step, w) for step in 1e-6 * np.array([[0, 0], [1, 0], [0, 1]])]
        assert images[0] == approx(start, abs=1e-6)
        assert np.linalg.det((images[1:] - images[0]) / 1e-6 - np.eye(2)) == approx(0, abs=1e-4)
