"""Border collisions, where an equilibrium meets a corner or a jump of the field."""

import pytest
from pytest import approx

import bifatlas as ba


def diagram(text, low=-2, high=2):
    return ba.diagram(ba.Model(f"{text}; r = 1"), {"r": (low, high)})


def points(found):
    return [(point.kind, round(point.parameters["r"], 9)) for point in found.points]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x' = r - abs(x)", [("BC", 0)]),
        ("x' = r - x + 2*min(max(x, -0.25), 0.25)", [("BC", -0.25), ("BC", 0.25)]),
        ("x' = r - x + sqrt(max(x, 0))", [("LP", -0.25), ("BC", 0)]),  # the slope is infinite at the corner
        ("x' = max(r, 0.5) - x", [("BC", 0.5)]),
        ("x' = r - x - x*abs(x)", []),  # a smooth join
        ("x' = 9 + r - x - max(0.1*x, -0.1*x, 0.15*x + 9)", []),  # the two that cross are never the greatest
    ],
)
def test_a_branch_goes_round_each_corner(text, expected):
    found = diagram(text)
    assert (points(found), len(found.branches), found.unresolved) == (expected, 1, [])
    assert found.branches[0].endings == (ba.Ending.WINDOW,) * 2


def test_a_closed_branch_with_corners_is_traced_once():
    found = diagram("x' = 1 - abs(x) - abs(r)")
    assert points(found) == [("BC", -1), ("BC", 0), ("BC", 0), ("BC", 1)]
    assert [branch.endings for branch in found.branches] == [(ba.Ending.CLOSED,) * 2]


def test_stability_changes_at_a_corner_and_cycles_are_born_there():
    found = diagram("x' = y - x + 1.5*min(max(x, -1), 1); y' = r - x")
    [equilibria, cycles] = found.branches
    assert (points(found), found.unresolved) == ([("BC", -1), ("BC", 1)], [])
    assert [equilibria.at({"r": r})[0].stability for r in (-1.1, 0, 1.1)] == ["stable", "unstable", "stable"]
    assert (all(cycles.stable), cycles.endings) == (True, (ba.Ending.JUNCTION,) * 2)


def test_a_jump_ends_a_branch_and_is_a_doubt_if_it_stops_the_flow():
    found = diagram("x' = r - x - heav(x)")
    assert points(found) == [("BC", 0), ("BC", 1)]
    assert all(ba.Ending.JUMP in branch.endings for branch in found.branches)
    assert "jumps at x=0" in found.unresolved[0].reason
    assert found.unresolved[0].kind == ba.Doubt.JUMP


def test_border_collisions_bound_the_wedge_of_a_saturating_unit():
    model = ba.Model("x' = min(max(a + b*x, 0), 1) - x; a = 0; b = 1")
    atlas = ba.atlas(model, {"a": (-2.5, 2), "b": (-1, 3)})
    assert ([curve.kind for curve in atlas.curves], atlas.unresolved) == (["BC", "BC"], [])
    assert sorted(point.parameters["a"] for curve in atlas.curves for point in curve.at({"b": 2})) == approx(
        [-1, 0], abs=1e-9
    )
    wedge = atlas.region_at({"a": -0.5, "b": 2})
    assert (len(atlas.regions), len(wedge.portrait.equilibria), wedge.polygon.area) == (2, 3, approx(2))
    [corner, _] = ba.diagram(model.with_parameters(b=2), {"a": (-2, 2)}).points
    assert ba.follow(corner, atlas.window).at({"b": 0.5})[0].parameters["a"] == approx(0.5)
