"""Files of format 1, as users have them. Every release must pass these tests, and must not write the files anew."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from specimens import DATA

import bifatlas as ba


def load(name):
    return ba.load(DATA / "format-1" / f"{name}.bifatlas")


def test_portrait():
    portrait = load("portrait")
    focus, saddle = portrait.equilibria
    assert [focus.state["x"], saddle.state["x"]] == pytest.approx(sorted(np.roots([1, -0.5, -0.02])))
    assert (focus.type, saddle.type, portrait.proven) == ("unstable focus", "saddle", True)
    [cycle] = portrait.cycles
    assert cycle in [each.limit for each in portrait.separatrices if each.saddle is saddle]
    assert portrait.fate({"x": 0, "y": 0.01}) is cycle
    # Liouville's formula: the divergence is -x.
    mean = cycle.orbit(np.arange(400) / 400 * cycle.period)["x"].mean()
    assert cycle.multipliers == pytest.approx([1, np.exp(-mean * cycle.period)], rel=1e-5)
    assert portrait.equivalent(ba.portrait(portrait.model))


def test_chaos():
    portrait = load("chaos")
    assert [e.state["z"] for e in portrait.equilibria] == pytest.approx([27, 0, 27], abs=1e-9)
    assert portrait.attractors[0].lyapunov_exponent == pytest.approx(0.906, abs=0.15)  # from a finite orbit
    assert "neither an equilibrium nor a cycle" in portrait.unresolved[0].reason


def test_diagram():
    diagram = load("diagram")
    assert (diagram.window, diagram.with_cycles, diagram.doublings) == ({"p": (-1, 1)}, True, 2)
    assert (diagram.model.name, diagram.model.meanings) == ("Hopf", {"p": "growth rate, μ"})
    assert diagram.model.bounds == {"x": (-2, 2), "y": (-2, 2)}
    [hopf] = diagram.points
    assert hopf.kind is ba.Kind.H
    assert hopf.solution in diagram.branches[0].solutions
    [cycle] = ba.follow(hopf, {"p": (-1, 3)}).at({"p": 2.25})
    assert cycle.orbit.maximum["x"] == pytest.approx(1.5)


def test_branch():
    branch = load("branch")
    assert (branch.kind, branch.endings, all(branch.stable)) == ("cycles", (ba.Ending.HOPF, ba.Ending.WINDOW), True)
    [cycle] = branch.at({"p": 0.49})
    assert (cycle.period, cycle.orbit.maximum["x"]) == pytest.approx((2 * np.pi, 0.7))
    assert np.hypot(*branch.solutions[-1].orbit(np.linspace(0, 9, 20)).values()) == pytest.approx(1, rel=1e-5)


def test_a_branch_with_a_users_test_and_stopping_rule():
    branch = load("steered")
    [point] = [point for point in branch.points if point.kind is ba.Kind.UZ]
    assert (point.name, branch.endings) == ("radius ½", (ba.Ending.HOPF, ba.Ending.RULE))
    assert [each.orbit.maximum["x"] for each in (point.solution, branch.solutions[-1])] == pytest.approx([0.5, 0.8])


def test_curve():
    curve = load("curve")
    assert [curve.kind, *(point.kind for point in curve.points)] == ["LP", "CP"]
    assert sorted(point.parameters["a"] for point in curve.at({"b": 0.75})) == pytest.approx([-0.25, 0.25])
    assert 27 * curve.path[:, 0] ** 2 == pytest.approx(4 * curve.path[:, 1] ** 3, abs=1e-3)


def test_atlas():
    atlas = load("atlas")
    assert (atlas.detail, [point.kind for point in atlas.points]) == ("dynamics", ["BT"])
    found = {curve.kind: curve.at({"b": -0.05})[0].parameters["a"] for curve in atlas.curves}
    assert [found["LP"], found["H"]] == pytest.approx([0.05**2 / 4, 0], abs=1e-10)
    assert found["HOM"] == pytest.approx(-6 / 25 * 0.05**2, rel=0.02)  # the first term of a series in b
    cycling, resting = (atlas.region_at({"a": a, "b": -0.4}) for a in (-0.01, 0.01))
    assert [len(region.portrait.cycles) for region in (cycling, resting)] == [1, 0]
    assert atlas.adjacency.edges[cycling.label, resting.label]["kinds"] == [ba.Kind.H]
    assert sum(region.polygon.area for region in atlas.regions) == pytest.approx(0.2 * 0.8)
    further = ba.follow(atlas.points[0], {"a": (-1, 1), "b": (-1, 1)}, kind="LP")
    assert further.at({"b": 0.9})[0].parameters["a"] == pytest.approx(0.9**2 / 4)


def test_sweep():
    assert [(run.parameters, len(run.result.equilibria)) for run in load("sweep")] == [({"b": -1}, 1), ({"b": 1}, 3)]


def test_folder_of_a_sweep():
    found = ba.load(DATA / "format-1" / "folder")
    assert [(run.parameters, len(run.result.equilibria)) for run in found] == [({"b": -1}, 1), ({"b": 1}, 3)]


@pytest.mark.parametrize("name", ["portrait", "diagram", "branch", "steered", "curve", "atlas"])
def test_each_can_be_drawn(name):
    assert load(name).plot(Figure().add_subplot()).has_data()


def test_doubts_gain_their_kinds():
    chaos = load("chaos")
    assert ([doubt.kind for doubt in chaos.unresolved], chaos.notices) == ([ba.Doubt.ATTRACTOR], [])
