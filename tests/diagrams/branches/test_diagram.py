"""Branches of equilibria in one parameter, with no steering."""

import numpy as np
import pytest
from constructed import R2, along, boxed, mixed, only, points, rotation, substitute
from pytest import approx
from scipy.optimize import brentq

import bifatlas as ba


def scalar(rate, window=(-1, 1), size=2):
    return ba.diagram(boxed({"x": rate}, size, p=0), {"p": window})


def near(*values):
    return approx(list(values), abs=1e-9)


def test_a_hysteresis_loop():
    diagram = scalar("p + x - x^3")
    assert points(diagram, "p") == {"LP": near(-2 / 27**0.5, 2 / 27**0.5)}
    [branch] = diagram.branches
    assert branch.endings == (ba.Ending.WINDOW,) * 2
    assert sorted(along(branch, "p")[[0, -1]]) == [-1, 1]
    x = np.array([e.state["x"] for e in branch.solutions])
    assert along(branch, "p") == approx(x**3 - x, abs=1e-10)
    assert branch.stable == list((x[1:] + x[:-1]) ** 2 / 4 > 1 / 3)
    for p in (-1, 0, 0.3, 0.3849, 1):
        roots = np.roots([-1, 0, 1, p])
        assert sorted(e.state["x"] for e in branch.at({"p": p})) == near(*sorted(roots[roots.imag == 0].real))
    assert diagram.unresolved == []


@pytest.mark.parametrize(
    ("rate", "expected", "branches"),
    [
        ("p*x - x^2", {"BP": [0]}, 2),
        ("p*x - x^3", {"BP": [0]}, 2),
        ("(x - p)*(x + 2*p - 0.3)", {"BP": [0.1]}, 2),
        ("(x - p)*(x - 1.01*p + 0.002)", {"BP": [0.2]}, 2),  # at a very small angle
        ("(x - 0.3*p)*(p - (x - 0.3*p)^2)", {"BP": [0]}, 2),
        ("p*x + x^3 - x^5", {"BP": [0], "LP": [-0.25, -0.25]}, 2),
        ("p*x - x^3 + 1e-6", {"LP": [3 * (1e-6 / 2) ** (2 / 3)]}, 2),  # barely imperfect
        ("x^2 - p^2 - 1e-8", {}, 2),
        ("x^2 - p^2 + 1e-8", {"LP": [-1e-4, 1e-4]}, 2),
        ("p + 1e-4*x - x^3", {"LP": [-2e-6 / 27**0.5, 2e-6 / 27**0.5]}, 1),  # beside a cusp
        ("p - x^3", {}, 1),
        ("p - x^4", {"LP": [0]}, 1),
        ("p - 0.5*sin(6*x)", {"LP": [-0.5] * 4 + [0.5] * 4}, 1),
        ("(x - 0.5)*(x^2 + p^2 - 0.61)", {"BP": [-0.6, 0.6], "LP": [-(0.61**0.5), 0.61**0.5]}, 2),
        ("1 + x^2 + p^2", {}, 0),
        ("1 - x", {}, 1),
        ("1 - p*x", {}, 2),
    ],
)
def test_scalar_equations(rate, expected, branches):
    diagram = scalar(rate)
    assert points(diagram, "p") == {kind: near(*values) for kind, values in expected.items()}
    assert (len(diagram.branches), diagram.unresolved) == (branches, [])


def test_a_branch_ends_on_the_bounds():
    [branch] = scalar("5*p - x").branches
    assert (branch.endings, sorted(along(branch, "p")[[0, -1]])) == ((ba.Ending.BOUNDS,) * 2, approx([-0.4, 0.4]))


@pytest.mark.parametrize("radius", [0.5, 0.02, 1e-3])
@pytest.mark.parametrize("extra", [{}, {"y": "x - 2*y", "z": "x*y - z"}], ids=["1", "3"])
def test_an_isola_is_found_and_traced_once(radius, extra):
    rate = f"({radius}^2 - (x - 0.4)^2 - (p - 0.27)^2)*(x + 1.5)"
    diagram = ba.diagram(boxed({"x": rate} | extra, p=0), {"p": (-1, 1)})
    assert points(diagram, "p") == {"LP": near(0.27 - radius, 0.27 + radius)}
    [isola] = [branch for branch in diagram.branches if branch.endings == (ba.Ending.CLOSED,) * 2]
    assert sorted(e.state["x"] for e in isola.at({"p": 0.27})) == near(0.4 - radius, 0.4 + radius)
    assert len(diagram.branches) == 2


@pytest.mark.parametrize("extra", [{}, {"u": "-3*u + v", "v": "-u - 3*v"}], ids=["2", "4"])
def test_a_neutral_saddle_is_no_hopf_point(extra):
    diagram = ba.diagram(mixed({"x": "(1 + p)*x + y^3/100", "y": "-y"} | extra, 0, p=0), {"p": (-0.5, 0.5)})
    assert (diagram.points, diagram.unresolved) == ([], [])


@pytest.mark.parametrize("gap", [0.1, 1e-3])
def test_two_hopf_points_close_together(gap):
    diagram = ba.diagram(boxed(rotation(f"{gap}^2 - (p - 0.3)^2 - {R2}"), p=0), {"p": (-1, 1)})
    assert points(diagram, "p") == {"H": near(0.3 - gap, 0.3 + gap)}
    assert only(diagram.branches, "cycles").endings == (ba.Ending.HOPF,) * 2


def test_two_pairs_cross_at_once_in_opposite_directions():
    equations = rotation(f"p - 0.3 - {R2}") | rotation("0.3001 - p - u^2 - v^2", 1.7, "u", "v")
    assert points(ba.diagram(boxed(equations, p=0), {"p": (-1, 1)}, cycles=False), "p") == {"H": near(0.3, 0.3001)}


def test_identical_cells_have_a_double_branch_point():
    model = boxed({name: f"(p - 0.2)*{name} - {name}^3" for name in "xy"}, p=0)
    diagram = ba.diagram(model, {"p": (-1, 1)})
    assert points(diagram, "p") == {"BP": approx([0.2], abs=1e-8)}
    assert sum(len(branch.at({"p": 0.9})) for branch in diagram.branches) == 9


def test_the_brusselators_hopf_point_has_its_textbook_coefficients():
    a = 1.5
    model = ba.catalog("brusselator").with_parameters(A=a)
    hopf = only(ba.diagram(model, {"B": (1, 5)}, cycles=False).points, "H")
    assert hopf.parameters["B"] == approx(1 + a**2, abs=1e-10)
    assert hopf.solution.state == approx({"x": a, "y": (1 + a**2) / a})
    # Kuznetsov's example gives Re c₁ = -(2 + A²)/(2A²(1 + A²)), with ⟨q, q⟩ = (1 + 2A²)/(1 + A²) · A².
    assert hopf.coefficients["omega"] == approx(a)
    assert hopf.coefficients["l1"] == approx(-(2 + a**2) / (2 * a * (1 + 2 * a**2)) / a**0 / 1)


def rescaled(model, states, time, name, unit):
    """The same model with its states, its time and one parameter in other units."""
    units = dict(zip(model.variables, states))
    old = {key: f"{key}/{value}" for key, value in (units | {name: unit}).items()}
    return ba.Model(
        {key: f"{units[key] * time}*({substitute(rate, **old)})" for key, rate in model.equations.items()},
        dict(model.parameters) | {name: unit * model.parameters[name]},
        {key: (units[key] * low, units[key] * high) for key, (low, high) in model.bounds.items()},
    )


SCALES = [
    ((1e-10, 1e-10), 1, 1),
    ((1e8, 1e8), 1, 1),
    ((1e-10, 1e8), 1, 1),
    ((1, 1), 1e-10, 1),
    ((1, 1), 1e8, 1),
    ((1, 1), 1, 1e-10),
    ((1, 1), 1, 1e8),
    ((1e8, 1e-10), 1e-7, 1e-9),
]
UNSCALED = {  # from the reference studies
    "leslie-gower": (
        {"m": 0.1, "alpha": 1, "gamma": 0.245},
        ("beta", 0.1, 0.12),
        {"H": [0.10805785085124305], "LPC": [0.10811089884], "HOM": [0.10770222296], "LP": [0.11454839465174943]},
    ),
    "predator-prey-harvesting": (
        {},
        ("p1", 0, 1),
        {"BP": [0.6, 0.8219043453739908], "LP": [0.8329293222341568], "H": [0.6715938474788318], "HET": [0.7080728075]},
    ),
}


@pytest.mark.parametrize(("states", "time", "unit"), SCALES, ids=str)
@pytest.mark.parametrize("name", UNSCALED)
def test_units_change_nothing(name, states, time, unit):
    values, (parameter, low, high), expected = UNSCALED[name]
    model = rescaled(ba.catalog(name).with_parameters(**values), states, time, parameter, unit)
    diagram = ba.diagram(model, {parameter: (low * unit, high * unit)})
    found = {kind: list(np.divide(values, unit)) for kind, values in points(diagram, parameter).items()}
    assert {kind: sorted(values) for kind, values in found.items()} == {
        kind: approx(values, abs=1e-8) for kind, values in expected.items()
    }
    assert diagram.unresolved == []


def test_a_window_of_many_decades():
    model = ba.Model({"x": "s + x^2/(1e-8 + x^2) - 3000*x"}, {"s": 0}, {"x": (0, 1)})
    x = [brentq(lambda x: 2e-8 * x / (1e-8 + x**2) ** 2 - 3000, *ends, xtol=1e-20) for ends in [(0, 6e-5), (6e-5, 1)]]
    folds = sorted(3000 * x - x**2 / (1e-8 + x**2) for x in x)
    assert points(ba.diagram(model, {"s": (-1, 1000)}), "s") == {"LP": near(*folds)}


def test_a_conserved_total_comes_from_the_initial_state():
    """In an SIS epidemic, the disease invades where beta·N = gamma."""
    model = ba.Model(
        {"S": "gamma*I - beta*S*I", "I": "beta*S*I - gamma*I"},
        {"beta": 1e-3, "gamma": 0.5},
        {"S": (0, 2000), "I": (0, 2000)},
        {"S": 990, "I": 10},
    )
    diagram = ba.diagram(model, {"beta": (1e-4, 1e-3)})
    assert points(diagram, "beta") == {"BP": approx([5e-4], rel=1e-9)}
    states = [e.state for branch in diagram.branches for e in branch.solutions]
    assert [state["S"] + state["I"] for state in states] == approx([1000] * len(states))
    assert diagram.unresolved == []


def test_a_branch_passes_through_a_removable_singularity():
    [branch] = scalar("p + 1 - x/(1 - exp(-x))", (-0.5, 0.5)).branches
    [point] = branch.at({"p": 0})
    assert (point.state["x"], point.eigenvalues[0]) == approx((0, -0.5), abs=1e-9)
    assert (branch.points, branch.endings) == ([], (ba.Ending.WINDOW,) * 2)


@pytest.mark.parametrize(
    ("rate", "roots"),
    [
        ("p - abs(x)", {-0.5: [], 0.5: [-0.5, 0.5]}),
        ("p - max(x, 3*x)", {-0.6: [-0.6], 0.6: [0.2]}),
        ("p + 2*min(max(x, -0.25), 0.25) - x", {-0.9: [-1.4], 0.1: [-0.4, -0.1, 0.6], 0.9: [1.4]}),
        ("p - x + 0.5*heav(x)", {-0.7: [-0.7], -0.2: [-0.2, 0.3], 0.5: [1]}),
    ],
)
def test_corners_and_jumps_give_right_branches_and_no_doubt(rate, roots):
    diagram = scalar(rate)
    for p, expected in roots.items():
        assert sorted(e.state["x"] for branch in diagram.branches for e in branch.at({"p": p})) == near(*expected)
    assert diagram.unresolved == []


def test_a_branch_stops_where_the_field_has_no_value():
    diagram = ba.diagram(ba.Model({"x": "p - sqrt(x)"}, {"p": 0.5}, {"x": (0, 2)}), {"p": (-1, 1)})
    [branch] = diagram.branches
    assert sorted(along(branch, "p")[[0, -1]]) == approx([0, 1], abs=1e-3)
    assert diagram.points == []


def test_bounds_are_estimated_for_the_whole_window():
    diagram = ba.diagram(ba.Model({"x": "A - (B + 1)*x + x^2*y", "y": "B*x - x^2*y"}, {"A": 2, "B": 1}), {"B": (1, 8)})
    assert points(diagram, "B") == {"H": near(5)}
    assert only(diagram.branches, "cycles").endings == (ba.Ending.HOPF, ba.Ending.WINDOW)
    assert set(diagram.model.bounds) == {"x", "y"}


@pytest.mark.parametrize("p", [-1, 1])
def test_a_point_on_the_edge_of_the_window_does_no_harm(p):
    diagram = ba.diagram(boxed(rotation(f"p - {R2}"), p=0), {"p": sorted((0, p))})
    assert points(diagram, "p") in ({}, {"H": near(0)})
    assert sorted(branch.kind for branch in diagram.branches) == ["cycles", "equilibria"][p < 0 :]
    assert diagram.unresolved == []


def test_a_linear_hopf_point_has_a_vertical_family_of_cycles():
    diagram = ba.diagram(boxed(rotation("p - 0.2"), p=0), {"p": (-1, 1)})
    assert points(diagram, "p") == {"H": near(0.2)}
    assert diagram.points[0].coefficients["l1"] == 0


def test_either_branch_is_followed_from_a_branch_point():
    point = only(scalar("(x - p)*(x + 2*p - 0.3)").points, "BP")
    found = [ba.follow(point, {"p": (-0.5, 0.5)}, side=side).at({"p": 0.4})[0].state["x"] for side in (0, 1)]
    assert sorted(found) == near(-0.5, 0.4)
