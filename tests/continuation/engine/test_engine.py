"""The engine, through the public protocol, on curves that are known exactly."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import bifatlas as ba


def curve(residual, tests=None, limits=None, **attributes):
    """A problem from functions of the unknowns."""

    class Curve(ba.Problem):
        def residual(self, u):
            return residual(*u)

        def tests(self, u, tangent):
            return {name: test(*u) for name, test in (tests or {}).items()}

        def limits(self, u):
            return {name: limit(*u) for name, limit in (limits or {}).items()}

    problem = Curve()
    vars(problem).update(attributes)
    return problem


def circle(x, y):
    return [x**2 + y**2 - 1]


def diagonal(x, y):
    return [x - y]


def events(steps):
    return [(step.event, step.u[0]) for step in steps if step.event]


def turns(steps):
    return np.ptp(np.unwrap([np.arctan2(step.u[1], step.u[0]) for step in steps])) / (2 * np.pi)


def test_every_step_is_a_solution_with_a_unit_tangent_and_only_the_last_has_an_ending():
    steps = list(ba.walk(curve(circle), [1.1, 0]))
    assert all(isinstance(step, ba.Step) for step in steps)
    for step in steps:
        assert step.u @ step.u == approx(1, abs=1e-12)
        assert step.tangent == approx([-step.u[1], step.u[0]], abs=1e-7)
    assert [step.ending for step in steps] == [None] * (len(steps) - 1) + [ba.Ending.CLOSED]


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.floats(-3, 0), st.floats(-3, 0), st.floats(0, 6.28))
def test_an_ellipse_is_traced_once(log_a, log_b, angle):
    a, b = 10**log_a, 10**log_b
    problem = curve(lambda x, y: circle(x / a, y / b))
    steps = list(ba.walk(problem, [a * np.cos(angle), b * np.sin(angle)], [-a * np.sin(angle), b * np.cos(angle)]))
    assert (steps[-1].ending, turns(steps)) == (ba.Ending.CLOSED, approx(1, abs=1e-4))


@pytest.mark.parametrize("scale", [(1e-10, 1e8), (1e8, 1e8), (1e-10, 1e-10)])
def test_scale_makes_units_irrelevant(scale):
    problem = curve(lambda x, y: circle(x / scale[0], y / scale[1]), scale=scale)
    scaled, plain = list(ba.walk(problem, [scale[0], 0])), list(ba.walk(curve(circle), [1, 0]))
    assert np.array([step.u / scale for step in scaled]) == approx(np.array([step.u for step in plain]), abs=1e-6)


def test_a_helix_that_nearly_closes_is_no_loop():
    helix = curve(lambda x, y, z: [x - np.cos(1e4 * z), y - np.sin(1e4 * z)], limits={"top": lambda x, y, z: 2e-3 - z})
    helix.jacobian = lambda u: [[1, 0, 1e4 * np.sin(1e4 * u[2])], [0, 1, -1e4 * np.cos(1e4 * u[2])]]
    steps = list(ba.walk(helix, [1, 0, 0], [0, 1, 0]))
    assert (steps[-1].ending, turns(steps)) == ("top", approx(20 / (2 * np.pi)))


def test_a_figure_of_eight_is_followed_straight_through_its_crossing():
    steps = list(ba.walk(curve(lambda x, y: [y**2 - x**2 * (1 - x**2)]), [1, 0]))
    assert (steps[-1].ending, min(step.u[0] for step in steps)) == (ba.Ending.CLOSED, approx(-1, abs=1e-2))


def test_events_come_in_order_and_are_exact():
    tests = {"b": lambda x, y: x - 0.500001, "a": lambda x, y: x - 0.5, "late": lambda x, y: x - 1.0001}
    steps = list(ba.walk(curve(diagonal, tests, {"wall": lambda x, y: 1 - x}), [0, 0]))
    assert events(steps) == [("a", approx(0.5, abs=1e-12)), ("b", approx(0.500001, abs=1e-12))]
    assert (steps[-1].ending, steps[-1].u) == ("wall", approx([1, 1], abs=1e-12))
    assert np.all(np.diff([step.u[0] for step in steps]) > 0)


@pytest.mark.parametrize("gap", [0.01, 0.002])
def test_a_pair_of_zeros_is_not_leapt(gap):
    problem = curve(diagonal, {"dip": lambda x, y: (x - 0.7) ** 2 - gap**2}, {"wall": lambda x, y: 1 - x})
    assert events(ba.walk(problem, [0, 0])) == [("dip", approx(0.7 - gap)), ("dip", approx(0.7 + gap))]


@pytest.mark.parametrize("test", [lambda x, y: 1 / (x - 0.5), lambda x, y: np.sign(x - 0.5)], ids=["pole", "jump"])
def test_a_change_of_sign_with_no_zero_is_no_event(test):
    steps = list(ba.walk(curve(diagonal, {"test": test}, {"wall": lambda x, y: 1 - x}), [0, 0]))
    assert (events(steps), steps[-1].ending) == ([], "wall")


def test_a_test_function_with_no_value_in_places_does_not_stop_the_walk():
    steps = list(ba.walk(curve(circle, {"root": lambda x, y: np.sqrt(x) - 0.8}), [1, 0]))
    assert (events(steps), steps[-1].ending) == ([("root", approx(0.64))] * 2, ba.Ending.CLOSED)


def test_the_nearer_of_two_limits_ends_the_walk():
    limits = {"far": lambda x, y: 0.50001 - x, "near": lambda x, y: 0.5 - x}
    *_, last = ba.walk(curve(diagonal, limits=limits), [0, 0])
    assert (last.ending, last.u[0]) == ("near", approx(0.5, abs=1e-12))


@pytest.mark.parametrize("start", [0, -0.5])
def test_a_walk_that_starts_on_or_past_a_limit_and_heads_out_ends_at_once(start):
    steps = list(ba.walk(curve(diagonal, limits={"floor": lambda x, y: x}), [start, start], [-1, -1]))
    assert [(step.ending, step.u[0]) for step in steps] == [("floor", approx(start))]


def test_a_walk_may_start_on_a_limit_and_head_in():
    *_, last = ba.walk(curve(circle, limits={"floor": lambda x, y: y}), [1, 0])
    assert (last.ending, last.u) == ("floor", approx([-1, 0], abs=1e-10))


def test_the_budget_ends_an_endless_curve():
    steps = list(ba.walk(curve(diagonal), [0, 0], budget=25))
    assert (len(steps), steps[-1].ending) == (26, ba.Ending.BUDGET)


def test_a_problem_may_use_any_other_name_for_itself():
    *_, last = ba.walk(curve(circle, length=2.0, weights=None, events=[], precision="high"), [1, 0])
    assert last.ending == ba.Ending.CLOSED


def test_a_walk_is_lazy():
    seen = []
    first = list(islice(ba.walk(curve(lambda x, y: seen.append(x) or [x - y]), [0, 0], budget=10**9), 3))
    assert len(first) == 3
    assert max(seen) < 1


def test_a_curve_that_runs_out_of_values_stalls_at_their_end():
    steps = list(ba.walk(curve(lambda x, y: [y - np.sqrt(1 - x) ** 4]), [0, 1], [1, 0]))
    assert (steps[-1].ending, steps[-1].u[0]) == (ba.Ending.STALLED, approx(1, abs=1e-4))
    assert np.isfinite([step.u for step in steps]).all()


def test_a_curve_keeps_to_itself_beside_a_near_neighbour():
    problem = curve(lambda x, y: [(x**2 + y**2 - 1) * (x**2 + y**2 - 1.002)])
    steps = list(ba.walk(problem, [1, 0]))
    assert [step.u @ step.u for step in steps] == approx([1] * len(steps))


def test_the_start_may_be_a_fold_in_the_last_unknown():
    *_, last = ba.walk(curve(circle), [0, 1])
    assert last.ending == ba.Ending.CLOSED


def test_bratus_problem_folds_at_its_known_value():
    """u'' + λ eᵘ = 0 on [0, 1], by Chebyshev collocation. It folds at λ = 8z²/cosh²z, where z tanh z = 1."""
    nodes = np.cos(np.pi * np.arange(17) / 16)
    basis = np.polynomial.chebyshev.chebvander(nodes, 16)
    second = 4 * basis[:, :15] @ np.polynomial.chebyshev.chebder(np.eye(17), 2) @ np.linalg.inv(basis)

    class Bratu(ba.Problem):
        def residual(self, u):
            return second[1:-1, 1:-1] @ u[:-1] + u[-1] * np.exp(u[:-1])

        def tests(self, u, tangent):
            return {"fold": tangent[-1]}

    fold = next(step for step in ba.walk(Bratu(), np.zeros(16)) if step.event)
    z = 1.1996786402577337
    assert fold.u[-1] == approx(8 * z**2 / np.cosh(z) ** 2, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((curve(lambda x, y, z: circle(x, y)), [1, 0, 0]), ba.InputError, "needs 2 equations"),
        ((curve(circle), [1, 0], [1]), ba.InputError, "same length"),
        ((curve(circle), [[1, 0]]), ba.InputError, "flat"),
        ((curve(circle), [np.nan, 0]), ba.BifatlasError, "start"),
        ((curve(circle), "here"), ba.InputError, "start"),
        ((curve(circle), []), ba.InputError, "start"),
        ((curve(circle), [1, 0], [0, 0]), ba.BifatlasError, "direction"),
        ((curve(circle, scale=[1, 2, 3]), [1, 0]), ba.InputError, "scale"),
        ((curve(circle, scale=0), [1, 0]), ba.InputError, "scale"),
        ((circle, [1, 0]), ba.InputError, "Problem"),
        ((curve(lambda x, y: [x**2 + y**2 + 1]), [1, 0]), ba.SolverError, "No solution"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        ba.walk(*arguments)
