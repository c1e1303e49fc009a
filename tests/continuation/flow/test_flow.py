"""Simulation, against exact solutions and SciPy's integrators."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import bifatlas as ba


@pytest.mark.parametrize("size", [1e-10, 1, 1e8])
@pytest.mark.parametrize("rate", [1e-10, 1, 1e8])
def test_an_oscillator_at_any_scale(size, rate):
    orbit = ba.simulate(ba.Model({"x": "w*y", "y": "-w*x"}, {"w": rate}), 50 / rate, {"x": size, "y": 0})
    times = np.linspace(0, 50, 101)
    assert orbit(times / rate)["x"] / size == approx(np.cos(times), abs=1e-5)
    assert orbit.duration == approx(50 / rate, abs=0, rel=1e-12)


def test_states_of_very_different_sizes_with_no_bounds():
    model = ba.Model({"big": "1e8 - big", "x": "1e-10*big/1e8 + 5*y", "y": "-5*x"})
    orbit, t = ba.simulate(model, 10, {"big": 1e8, "x": 0, "y": 0}), np.linspace(0, 10, 41)
    assert orbit(t)["x"] / 2e-11 == approx(np.sin(5 * t), abs=1e-4)


def test_robertsons_stiff_kinetics():
    model = ba.Model(
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}, initial={"a": 1, "b": 0, "c": 0}
    )

    def rates(t, state):
        a, b, c = state
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    times = [1e-3, 1, 40, 1e5, 1e9]
    expected = solve_ivp(rates, (0, 1e9), [1, 0, 0], "LSODA", times, rtol=1e-10, atol=1e-20).y
    orbit = ba.simulate(model, 1e9)
    assert np.array([*orbit(times).values()]) == approx(expected, rel=1e-3, abs=0)
    assert len(orbit.durations) < 500


def test_van_der_pol_at_a_thousand():
    orbit = ba.simulate(ba.Model({"x": "y", "y": "1000*(1 - x^2)*y - x"}), 2000, {"x": 2, "y": 0})
    expected = solve_ivp(
        lambda t, s: [s[1], 1000 * (1 - s[0] ** 2) * s[1] - s[0]], (0, 2000), [2, 0], "LSODA", rtol=1e-10, atol=1e-12
    )
    assert [*orbit(2000).values()] == approx(expected.y[:, -1], rel=1e-5)


def test_a_population_that_underflows_keeps_its_logarithm():
    orbit = ba.simulate(ba.Model({"n": "-n*(1 + n)"}), 5000, {"n": 1})
    assert orbit.log10(5000)["n"] == approx(-(5000 + np.log(2)) / np.log(10))
    assert orbit(5000)["n"] == 0


def test_an_absent_population_stays_absent():
    orbit = ba.simulate(ba.Model({"x": "x*(1 - x - y)", "y": "y*(5 + x)"}), 30, {"x": 0.5, "y": 0})
    assert (orbit(3)["x"], orbit.maximum["y"]) == (approx(1 / (1 + np.exp(-3))), 0)


def test_backwards_in_time():
    assert ba.simulate(ba.Model({"x": "1 - x"}), -2, {"x": 2})(2)["x"] == approx(1 + np.exp(2))


def test_an_equilibrium_stays_put():
    orbit = ba.simulate(ba.Model({"x": "1 - x", "y": "x - 1 - y"}), 1e6, {"x": 1, "y": 0})
    assert (orbit.duration, orbit(5e5)) == (approx(1e6), approx({"x": 1, "y": 0}))


def test_arrival_at_a_singular_face_in_finite_time():
    orbit = ba.simulate(ba.Model({"x": "-sqrt(x)"}), 5, {"x": 1})
    assert (orbit.duration, orbit(1)["x"]) == approx((2, 0.25), rel=1e-3)


def test_herd_prey_reach_zero_in_finite_time():
    orbit = ba.simulate(ba.catalog("gause-herd"), 50, {"x": 0.01, "y": 1.9})
    assert np.isfinite(orbit.series).all()
    assert 0 <= orbit(min(orbit.duration, 5))["x"] < 1e-8


def test_a_step_function_is_crossed_accurately():
    orbit = ba.simulate(ba.Model({"x": "1 + 2*heav(x - 1)"}), 2, {"x": 0})
    assert orbit([0.5, 2])["x"] == approx([0.5, 4], rel=1e-4)


def test_a_start_on_a_removable_singularity():
    orbit = ba.simulate(ba.Model({"x": "x/(1 - exp(-x))"}), 1e-3, {"x": 0})
    assert orbit(1e-3)["x"] == approx(1e-3 + 1e-6 / 4)


@pytest.mark.parametrize("rate", ["x^2", "1 + x^2", "1 - 3*heav(x - 2)", "-1 - sqrt(x)"])
def test_an_orbit_that_cannot_go_on_says_so(rate):
    with pytest.raises(ba.SolverError, match="cannot be followed past time"):
        ba.simulate(ba.Model({"x": rate}), 5, {"x": 1})


@pytest.mark.parametrize(
    ("duration", "state", "words"),
    [
        (0, {"x": 1}, "zero"),
        (np.inf, {"x": 1}, "duration"),
        (1, {}, "no value for x"),
        (1, {"X": 1}, "'x'"),
        (1, [1], "by name"),
    ],
)
def test_bad_input(duration, state, words):
    with pytest.raises(ba.BifatlasError, match=words):
        ba.simulate(ba.Model({"x": "-x"}), duration, state)


def test_an_orbit_is_not_extrapolated():
    with pytest.raises(ba.InputError, match="from 0 to 1 only"):
        ba.simulate(ba.Model({"x": "-x"}), 1, {"x": 1})(1.5)


def test_an_orbit_that_settles_can_be_followed_for_any_time():
    orbit = ba.simulate(ba.Model({"x": "0.3 - 0.7*x^2", "y": "x - y"}), 1e9, {"x": 2, "y": 0})
    assert (orbit.duration, orbit(9e8)["y"]) == approx((1e9, np.sqrt(3 / 7)), rel=1e-9)
