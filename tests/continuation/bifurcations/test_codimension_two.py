"""Points of codimension two and normal forms on cycles, maps and loops, in systems that are built from normal forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import bifatlas as ba

# The unit circle is a cycle of period 2π. The rest of each flow rides on it, at a pace that depends on where it is.
CIRCLE = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
PACE = "(1 + 0.7*u^2 + 0.4*v^2)"


def flow(rates, definitions="", **parameters):
    lines = [f"{name}' = {PACE}*({rate})" for name, rate in (CIRCLE | rates).items()]
    bounds = dict.fromkeys(CIRCLE, (-2, 2)) | dict.fromkeys(rates, (-0.9, 0.9))
    return ba.Model("\n".join([*lines, definitions]), parameters, bounds, dict.fromkeys(bounds, 0.01) | {"x": 1})


def twisted(growth, **parameters):
    """(u, v) makes half a turn in each period. Along the band, w' = w·growth, with s = w²."""
    band = f"pu = ((1 + x)*u + y*v)/2; pv = (y*u + (1 - x)*v)/2; s = u*pu + v*pv; g = 1 + {growth}"
    return flow({"u": "-v/2 + g*pu - u", "v": "u/2 + g*pv - v"}, band, **parameters)


def turning(growth, turns, **parameters):
    return flow({"u": f"g*u - ({turns})*v", "v": f"g*v + ({turns})*u"}, f"s = u^2 + v^2; g = {growth}", **parameters)


def rotation(x, y, growth, angle):
    return {
        x: f"({growth})*({x}*cos({angle}) - {y}*sin({angle}))",
        y: f"({growth})*({x}*sin({angle}) + {y}*cos({angle}))",
    }


def discrete(images, **parameters):
    return ba.Model(images, parameters, dict.fromkeys(images, (-0.9, 0.9)), discrete=True)


def special(model, kind, window=(-0.1, 0.1)):
    """A point of this kind along a, on the branch of a stable solution."""
    portrait = ba.portrait(model)
    start = next(
        iter([c for c in portrait.cycles if c.stable] or [e for e in portrait.equilibria if e.stability == "stable"])
    )
    return next(point for point in ba.follow(start, {"a": window}).points if point.kind == kind)


def places(family):
    return {point.kind: [point.parameters[name] for name in family.window] for point in family.points}


def near(**points):
    return {kind: approx(place, abs=1e-6) for kind, place in points.items()}


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(0.1, 2), st.sampled_from([-1, 1]))
def test_a_flow_has_the_coefficients_of_its_time_map(size, sign):
    """w' = bw³ takes w to w + 2πbw³. The eigenvector of the torus is (1, -i)/√2, so there s = 2|w|²."""
    b, words = sign * size, "subcritical" if sign > 0 else "supercritical"
    flip = special(twisted("a + b*s", a=-0.05, b=b), "PD")
    assert (flip.coefficients, flip.criticality) == (approx({"c": -2 * np.pi * b}, rel=1e-4), words)
    torus = special(turning("a + b*s", 0.2, a=-0.05, b=b), "NS")
    assert torus.coefficients == approx({"theta": 0.4 * np.pi, "l1": 4 * np.pi * b}, rel=1e-4)
    assert torus.criticality == words


def test_a_fold_of_cycles_has_its_coefficient_whatever_the_pace():
    rates = {name: f"(1 + 0.5*u)*({rate})" for name, rate in (CIRCLE | {"u": "a + 3*u^2"}).items()}
    fold = special(ba.Model(rates, {"a": -0.05}, {"u": (-0.9, 0.9)}), "LPC")
    assert fold.coefficients == approx({"a": 6 * np.pi}, rel=1e-4)


def test_a_forced_fold_has_its_coefficient():
    fold = special(ba.Model("x' = cos(t) + a + 3*(x - sin(t))^2; a = -0.05", bounds={"x": (-2, 2)}), "LPC")
    assert fold.coefficients == approx({"a": 6 * np.pi}, rel=1e-4)


def test_the_folds_of_doubled_cycles_start_where_a_flip_changes_its_criticality():
    window = {"a": (-0.05, 0.05), "b": (-0.3, 0.4)}
    flips = ba.follow(special(twisted("a + b*s - s^2", a=-0.05, b=-0.1), "PD"), window)
    assert places(flips) == near(GPD=[0, 0])
    a, b = ba.follow(flips.points[0], window).path.T
    assert a == approx(-(b**2) / 4, abs=1e-5) and b.max() == approx(0.4)


def test_a_curve_of_tori_passes_its_resonances_and_a_chenciner_point():
    model = turning("a + (b - 0.3)*s", "b", a=-0.05, b=0.2)
    tori = ba.follow(special(model, "NS"), {"a": (-0.1, 0.1), "b": (0.15, 0.4)})
    assert places(tori) == near(R4=[0, 1 / 4], CH=[0, 0.3], R3=[0, 1 / 3]) and not tori.unresolved


FOLD, FLIP = "u + a + u^2", "-(1 + a)*u + u^3"
MEETINGS = {
    "fold, flip": ({"u": FOLD, "v": "-(1 + b)*v"}, "LP", "LPPD"),
    "flip, fold": ({"u": FLIP, "v": "v + b + v^2"}, "PD", "LPPD"),
    "fold, circle": ({"u": FOLD} | rotation("v", "w", "1 + b", 1), "LP", "LPNS"),
    "circle, fold": (rotation("u", "w", "1 + a - u^2", 1) | {"v": "v + b + v^2"}, "NS", "LPNS"),
    "flip, circle": ({"u": FLIP} | rotation("v", "w", "1 + b", 1), "PD", "PDNS"),
    "circle, flip": (rotation("u", "w", "1 + a - u^2", 1) | {"v": "-(1 + b)*v"}, "NS", "PDNS"),
    "two circles": (rotation("u", "w", "1 + a - u^2", 1) | rotation("v", "z", "1 + b", 2.5), "NS", "NSNS"),
    "fold, resonance": ({"u": "u + v", "v": "v + a + b*v + u^2"}, "LP", "R1"),
    "flip, resonance": ({"u": "-u + v", "v": "-v + a*u - b*v + u^3"}, "PD", "R2"),
    "fold, invasion": ({"u": FOLD, "v": "v*(1 + b - v)"}, "LP", "BP"),
}


@pytest.mark.parametrize("name", MEETINGS)
def test_two_multipliers_of_a_map_meet_the_circle(name):
    images, kind, meeting = MEETINGS[name]
    model, window = discrete(images, a=-0.001, b=-0.15), {"a": (-0.1, 0.1), "b": (-0.2, 0.1)}
    curve = ba.follow(special(model, kind), window)
    assert places(curve) == near(**{meeting: [0, 0]}) and not curve.unresolved


@pytest.mark.parametrize("name", ["fold, flip", "fold, circle", "flip, resonance", "fold, resonance"])
def test_the_other_curve_starts_where_two_meet(name):
    images, kind, _ = MEETINGS[name]
    window = {"a": (-0.1, 0.1), "b": (-0.2, 0.1)}
    [point] = ba.follow(special(discrete(images, a=-0.001, b=-0.15), kind), window).points
    other = ba.follow(point, window)
    assert other.kind == ("PD" if name == "fold, flip" else "NS") and np.ptp(other.path, axis=0).max() > 0.05
    assert all(np.abs(np.abs(each.eigenvalues) - 1).min() < 1e-6 for each in other.solutions)


def test_a_fold_of_cycles_meets_a_torus_but_an_invasion_is_no_resonance():
    rates = {"w": "a + w^2", "u": "(b - 0.05)*u - 0.2*v", "v": "(b - 0.05)*v + 0.2*u", "z": "z*(b - z)"}
    folds = ba.follow(special(flow(rates, a=-0.05, b=-0.1), "LPC"), {"a": (-0.1, 0.1), "b": (-0.2, 0.1)})
    assert places(folds) == near(LPNS=[0, 0.05])


def test_the_branch_points_of_a_symmetric_cycle_form_a_curve():
    model = flow({"u": "(a - b^2 + 0.5*x)*u + v - u^3", "v": "-v - 0.1*y*v"}, a=-0.05, b=0.1)
    curve = ba.follow(special(model, "BPC"), {"a": (-0.1, 0.1), "b": (-0.2, 0.25)})
    assert curve.endings == (ba.Ending.WINDOW,) * 2
    for cycle in curve.solutions:
        assert cycle.parameters["a"] == approx(cycle.parameters["b"] ** 2, abs=1e-6)


def test_a_loop_says_what_it_sheds():
    model = ba.Model("x' = y; y' = a - 0.5*x + x^2 - s*x*y; a = -0.02, s = 1", bounds=dict.fromkeys("xy", (-2, 2)))
    for s, words in (1, "sheds a stable cycle"), (-1, "sheds an unstable cycle"):
        [loop] = [p for p in ba.diagram(model.with_parameters(s=s), {"a": (-0.1, 0.02)}).points if p.kind == "HOM"]
        assert loop.coefficients == approx({"sigma": -s * loop.solution.source.state["x"]})
        assert loop.criticality == words


def test_a_fold_curve_meets_the_branch_points_on_an_axis():
    atlas = ba.atlas(ba.catalog("gause-holling4"), {"A": (0.7, 1.3), "C": (0.4, 0.6)}, "equilibria")
    assert places(atlas) == near(BP=[1, 0.5])


def test_a_snic_is_shown_once():
    diagram = ba.diagram(ba.Model("x' = r - sin(x); r = 1"), {"r": (0.5, 1.5)})
    assert sorted(point.kind for point in diagram.points) == ["LP", "SNIC"]
    assert "SNIC" in repr(diagram) and "LP" not in repr(diagram)


def test_a_saddle_turns_into_a_saddle_focus_on_its_loop():
    """The loop of (x, y) drives (u, v), whose eigenvalues -0.5 ± √k are the leading stable ones."""
    model = ba.Model("x' = y; y' = a - 0.5*x + x^2 - x*y; u' = v - u/2; v' = k*u - v/2 + y; a = -0.02, k = 0.02")
    model = model.with_bounds(**dict.fromkeys(model.variables, (-2, 2)))
    cycles = ba.follow(special(model.with_parameters(a=0.01), "H"), {"a": (-0.1, 0.1)})
    [loop] = [point for point in cycles.points if point.kind == "HOM"]
    curve = ba.follow(loop, {"a": (-0.1, 0.1), "k": (-0.1, 0.04)})
    assert places(curve) == {"BEL": [approx(loop.parameters["a"], abs=1e-6), approx(0, abs=1e-6)]}
