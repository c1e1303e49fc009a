"""Homoclinic and heteroclinic orbits, and saddle-nodes on a cycle, against exact solutions."""

import numpy as np
import pytest
from constructed import R2, along, boxed, mixed, only, points, rotation
from pytest import approx

import bifatlas as ba

# H' = -y²(H - level), so the level set is invariant. At level 0 it is the loop x = 1.5 sech²(t/2).
ENERGY = "(y^2/2 - x^2/2 + x^3/3)"
FISH = {"x": "y", "y": f"x - x^2 - y*({ENERGY} - (p - q^2))"}
# The folium x²(1 - x) = y² is a loop at p = 0, to a saddle with eigenvalues a ± b (Sandstede's construction).
SANDSTEDE = {"x": "a*x + y - a*x^2", "y": "x + a*y - 1.5*x^2 - 1.5*a*x*y + (p - q^2)*y"}


@pytest.mark.parametrize("a", [-0.3, 0.3, 0.0])
def test_a_cycle_ends_on_an_exact_loop(a):
    equations = SANDSTEDE if a else FISH
    model = ba.Model(equations, {"p": 0, "q": 0.2, "a": a}, {"x": (-0.5, 2), "y": (-1.5, 1.5)})
    diagram = ba.diagram(model, {"p": (-0.25, 0.3)})
    loop = only(diagram.points, "HOM")
    assert loop.parameters["p"] == approx(0.04, abs=1e-7)
    assert set(only(diagram.branches, "cycles").endings) == {ba.Ending.HOPF, ba.Ending.HOMOCLINIC}
    assert loop.solution.homoclinic
    assert loop.solution.source.state == approx({"x": 0, "y": 0}, abs=1e-9)
    x, y = loop.solution.orbit(loop.solution.orbit.times()).values()
    assert y**2 == approx(x**2 * (1 - x / (1 if a else 1.5)), abs=1e-5)
    assert diagram.unresolved == []


@pytest.mark.parametrize("extra", [{}, {"z": "-3*z + x^2"}, {"z": "-0.2*z + x", "w": "5*w + y^2"}], ids=["2", "3", "4"])
def test_a_curve_of_exact_loops(extra):
    diagram = ba.diagram(mixed(SANDSTEDE | extra, 1, 5, p=0, q=0.2, a=-0.3), {"p": (-0.25, 0.3)})
    curve = ba.follow(only(diagram.points, "HOM"), {"p": (-0.25, 0.3), "q": (-0.4, 0.5)})
    assert (curve.endings, curve.unresolved) == ((ba.Ending.WINDOW,) * 2, [])
    assert along(curve, "p") == approx(along(curve, "q") ** 2, abs=1e-6)
    assert sorted(point.parameters["q"] for point in curve.at({"p": 0.09})) == approx([-0.3, 0.3], abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_loops_at_a_bogdanov_takens_point_follow_the_six_twenty_fifths_law(sign):
    model = boxed({"x": "y", "y": f"a + b*x + x^2 + ({sign})*x*y"}, 3, a=0, b=0)
    window = {"a": (-0.3, 0.3), "b": (-1, 0.5)}
    fold = only(ba.diagram(model.with_parameters(b=-0.5), {"a": window["a"]}, cycles=False).points, "LP")
    curve = ba.follow(only(ba.follow(fold, window).points, "BT"), window)
    assert curve.kind == "HOM"
    ratios = [only(curve.at({"b": b}), "HOM").parameters["a"] / b**2 for b in (-0.02, -0.04)]
    assert 2 * ratios[0] - ratios[1] == approx(-6 / 25, abs=1e-5)  # Richardson's extrapolation to b = 0


def test_nagumos_front_has_its_exact_speed():
    model = ba.Model(
        {"u": "v", "v": "-c*v - u*(1 - u)*(u - a)"}, {"c": 0.3, "a": 0.25}, {"u": (-0.5, 1.5), "v": (-1, 1)}
    )
    atlas = ba.atlas(model, {"a": (0.1, 0.4), "c": (0.05, 0.7)}, "connections")
    curve = only(atlas.curves, "HET")
    assert along(curve, "c") == approx(np.sqrt(2) * (0.5 - along(curve, "a")), abs=1e-6)
    front = only(curve.at({"a": 0.25}), "HET").solution
    assert [front.source.state["u"], front.target.state["u"], front.homoclinic] == approx([1, 0, False], abs=1e-9)
    u, v = front.orbit(front.orbit.times()).values()
    assert v == approx(-u * (1 - u) / np.sqrt(2), abs=1e-5)
    assert [kinds for *_, kinds in atlas.adjacency.edges(data="kinds")] == [["HET"]]
    assert atlas.unresolved == []
    assert len(ba.atlas(model, {"a": (0.1, 0.4), "c": (0.05, 0.7)}).regions) == 1


def test_a_cycle_ends_on_a_loop_through_two_saddles():
    energy = "(y^2/2 + x^2/2 - x^4/4)"  # which is 1/4 at the saddles (±1, 0)
    diagram = ba.diagram(boxed({"x": "y", "y": f"x^3 - x - y*({energy} - p)"}, p=0), {"p": (-0.1, 0.4)})
    assert set(points(diagram, "p")) == {"H", "HET"}
    assert points(diagram, "p")["HET"][0] == approx(0.25, abs=1e-6)
    assert only(diagram.branches, "cycles").endings == (ba.Ending.HOPF, ba.Ending.HETEROCLINIC)


def test_a_figure_of_eight():
    energy = "(y^2/2 - x^2/2 + x^4/4)"
    diagram = ba.diagram(boxed({"x": "y", "y": f"x - x^3 - y*({energy} - p)"}, p=0), {"p": (-0.4, 0.3)})
    found = points(diagram, "p")
    assert (set(found), found["H"]) == ({"H", "HOM"}, approx([-0.25, -0.25]))
    assert found["HOM"] == approx([0] * len(found["HOM"]), abs=1e-6)
    cycles = [branch for branch in diagram.branches if branch.kind == "cycles"]
    assert [sum(len(branch.at({"p": p})) for branch in cycles) for p in (-0.1, 0.1)] == [2, 1]
    assert all(ba.Ending.HOMOCLINIC in branch.endings for branch in cycles)


ADLER = rotation(f"1 - {R2}", "p - q*x")  # on the unit circle θ' = p - q cos θ, of period 2π/√(p² - q²)


@pytest.mark.parametrize("extra", [{}, {"z": "-3*z + x^2"}])
def test_saddle_node_on_a_cycle(extra):
    diagram = ba.diagram(mixed(ADLER | extra, 2, p=1, q=0.7), {"p": (0.3, 1.5)})
    assert points(diagram, "p") == {"LP": approx([0.7], abs=1e-9), "SNIC": approx([0.7], abs=1e-9)}
    branch = only(diagram.branches, "cycles")
    assert set(branch.endings) == {ba.Ending.SNIC, ba.Ending.WINDOW}
    assert [cycle.period for cycle in branch.at({"p": 0.71})] == approx([2 * np.pi / np.sqrt(0.71**2 - 0.49)])
    curve = ba.follow(only(diagram.points, "SNIC"), {"p": (0.3, 1.5), "q": (0.4, 1.2)})
    assert (curve.kind, curve.endings) == ("SNIC", (ba.Ending.WINDOW,) * 2)
    assert along(curve, "p") == approx(along(curve, "q"), abs=1e-8)


def test_an_atlas_parts_rest_from_firing_by_a_snic_curve():
    atlas = ba.atlas(boxed(ADLER, p=1, q=0.7), {"p": (0.3, 1.5), "q": (0.4, 1.2)})
    assert sorted(len(region.portrait.cycles) for region in atlas.regions) == [0, 1]
    assert ["SNIC" in kinds for *_, kinds in atlas.adjacency.edges(data="kinds")] == [True]
    assert atlas.unresolved == []


def test_kopers_three_state_homoclinic_curve():
    """The values are those of AUTO-07p's HomCont."""
    model = ba.Model(
        {"x": "(k*y - x^3 + 3*x - lambda)/0.1", "y": "x - 2*y + z", "z": "y - z"},
        {"k": -0.15, "lambda": -1.85},
        dict.fromkeys("xyz", (-3, 3)),
    )
    loops = [point for point in ba.diagram(model, {"lambda": (-1.95, -1.7)}).points if point.kind == "HOM"]
    [start] = [point for point in loops if point.parameters["lambda"] == approx(-1.8511851233, abs=1e-6)]
    curve = ba.follow(start, {"k": (-2.1, -0.1), "lambda": (-2, 0)})
    for k, value in [(-0.5, -1.5106040525), (-1, -1.0402808834), (-2, -0.1582527768)]:
        assert approx(value, abs=1e-6) in [point.parameters["lambda"] for point in curve.at({"k": k})]


@pytest.mark.parametrize("g", [0.008, 0.01, 0.012])
def test_no_loop_returns_to_a_saddle_whose_stable_manifold_is_a_face(g):
    # Yamada's laser. Past A = 6.8 the off state repels from the invariant face I = 0, so no pulse can tend to it.
    rates = {"G": "g*(A - G - G*I)", "Q": "g*(5.8 - Q - 1.8*Q*I)", "I": "(G - Q - 1)*I"}
    diagram = ba.diagram(ba.Model(rates, {"A": 6.5, "g": g}), {"A": (5.5, 8)})
    [pulses] = [branch for branch in diagram.branches if branch.kind == "cycles"]
    assert [point.kind for point in diagram.points] == ["LP", "BP"] and not diagram.unresolved
    assert min(each.parameters["A"] for each in pulses.solutions) == approx(6.8, abs=1e-8)
