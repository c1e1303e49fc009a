"""The return map and the multiplicity of cycles, against fields that are r' = r·g(r²), θ' = 1 in polar coordinates."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import bifatlas as ba


def polar(g, **parameters):
    g = g.replace("R", "(x^2 + y^2)")
    return ba.Model({"x": f"x*({g}) - y", "y": f"y*({g}) + x"}, parameters, {"x": (-2, 2), "y": (-2, 2)})


def centre(model):
    return next(e for e in ba.portrait(model).equilibria if e.eigenvalues.imag.any())


def hopf_map(s, mu):
    """r' = r(mu - r²) after the time 2π."""
    return (1 / mu + (s**-2.0 - 1 / mu) * np.exp(-4 * np.pi * mu)) ** -0.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.01, 1.5), st.sampled_from(["x", "y"]))
def test_the_hopf_normal_form(mu, along):
    turn, s = ba.return_map(centre(polar("mu - R", mu=mu)), along), np.linspace(0.01, 1.9, 12).reshape(3, 4)
    assert turn(s) == pytest.approx(hopf_map(s, mu), rel=1e-9)
    assert turn.displacement(0.3) == pytest.approx(hopf_map(0.3, mu) - 0.3, abs=1e-9)
    assert turn.fixed_points == pytest.approx([mu**0.5], rel=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_distances_are_in_the_models_units_for_populations(sign):
    x, y = f"log({sign}*u/3)", "log(v)"
    g = f"(0.1 - {x}^2 - {y}^2)"
    bounds = {"u": sorted((0.1 * sign, 20 * sign)), "v": (0.1, 9)}
    turn = ba.return_map(centre(ba.Model({"u": f"u*({x}*{g} - {y})", "v": f"v*({y}*{g} + {x})"}, bounds=bounds)))
    distance = lambda r: 3 * abs(np.expm1(sign * r))  # noqa: E731
    assert turn(distance(0.5)) == pytest.approx(distance(hopf_map(0.5, 0.1)), rel=1e-9)
    assert turn.fixed_points == pytest.approx([distance(0.1**0.5)], rel=1e-8)


def test_orbits_that_do_not_return():
    turn = ba.return_map(centre(polar("(R - 1)/10")))
    assert np.isnan(turn([1.5, 5, np.inf, np.nan])).all() and turn(0) == 0
    assert turn.fixed_points == pytest.approx([1]) and "unstable cycle" in repr(turn)
    assert pickle.loads(pickle.dumps(turn))(0.5) == turn(0.5)
    node = ba.portrait(ba.Model({"x": "-x", "y": "-2*y"}, bounds={"x": (0, 1), "y": (0, 1)})).equilibria[0]
    assert np.isnan(ba.return_map(node)(0.5)) and "no fixed point" in repr(ba.return_map(node))
    assert ba.return_map(node).plot(Figure().add_subplot()).texts[0].get_text() == "no orbit returns"


@pytest.mark.parametrize("gap", [0.5, 1e-3, 0])
def test_two_cycles_that_merge(gap):
    turn = ba.return_map(centre(polar("(mu - (R - 1)^2)/20", mu=gap**2)))
    assert turn.fixed_points == pytest.approx(sorted({(1 - gap) ** 0.5, (1 + gap) ** 0.5}), rel=1e-6)
    words = [text.get_text() for text in turn.plot(Figure().add_subplot()).get_legend().get_texts()]
    assert words == (["unstable cycle", "stable cycle"] if gap else ["semi-stable cycle"])


def test_a_centre_is_unresolved():
    turn = ba.return_map(centre(polar("0*R")))
    assert turn(1.2) == pytest.approx(1.2) and turn.fixed_points == [] and "band" in str(turn.unresolved[0])


def test_bad_input():
    origin = centre(polar("1 - R"))
    for call, words in [
        (lambda: ba.return_map(origin.model), "takes an equilibrium"),
        (lambda: ba.return_map(origin, "z"), "'z'"),
        (lambda: ba.return_map(origin)(-1), "not negative"),
        (lambda: ba.return_map(origin)("far"), "a number"),
        (lambda: ba.return_map(ba.portrait(ba.Model({"x": "-x"}, bounds={"x": (-1, 1)})).equilibria[0]), "planar"),
    ]:
        with pytest.raises(ba.InputError, match=words):
            call()


def cycle_of(model):
    return ba.portrait(model).cycles[0]


@pytest.mark.parametrize("rate", [1, 1e-3, 1e-5])
def test_a_hyperbolic_cycle_is_simple_however_weak(rate):
    assert cycle_of(polar("k*(1 - R)", k=rate)).multiplicity == 1


@pytest.mark.parametrize("rate", [1, 1e-3])
def test_the_cycle_at_a_fold_is_double_and_no_other(rate):
    branch = ba.follow(cycle_of(polar("k*(mu - (R - 1)^2)", k=rate, mu=0.1)), {"mu": (-0.1, 0.2)})
    [fold] = [point for point in branch.points if point.kind == "LPC"]
    assert fold.solution.multiplicity == 2
    assert {cycle.multiplicity for cycle in branch.solutions if cycle.parameters["mu"] > 1e-6} == {1}


@pytest.mark.parametrize(("power", "expected"), [(3, 3), (5, None)])
def test_higher_multiplicities(power, expected):
    circle = cycle_of(polar("1 - R"))
    assert ba.Cycle(polar(f"(1 - R)^{power}/10"), {}, circle.orbit, 0.0).multiplicity == expected


def test_a_triple_cycle_located_only_to_the_cube_root_of_the_error():
    assert ba.Cycle(polar("(1 - R)^3/10"), {}, cycle_of(polar("1.0004 - R")).orbit, 0.0).multiplicity == 3


def test_an_orbit_of_a_centre_has_no_multiplicity():
    assert ba.Cycle(polar("0*R"), {}, cycle_of(polar("1 - R")).orbit, 0.0).multiplicity is None


def test_multiplicity_is_planar():
    flat = polar("1 - R")
    with pytest.raises(ba.InputError, match="plane"):
        _ = cycle_of(ba.Model({**flat.equations, "z": "x - z"}, bounds={**flat.bounds, "z": (-2, 2)})).multiplicity
