"""The examples of docs/extending.md, against closed forms and SciPy's integrator."""

import re
import runpy
from pathlib import Path

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bifatlas as ba

ROOT = Path(__file__).parent.parent


def run(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def troughs(field, start, duration):
    """The times and values of the first state's minima."""

    def turning(t, y):
        return field(t, y)[0]

    turning.direction = 1
    orbit = solve_ivp(field, (0, duration), start, "DOP853", events=turning, rtol=1e-10, atol=1e-12)
    return orbit.t_events[0], orbit.y_events[0][:, 0]


def test_own_equations():
    # Bratu's problem has the solutions y(½) = 2·log cosh θ at λ = 8θ²/cosh²θ, whose fold is where θ·tanh θ = 1.
    fold, end = run("own_equations")["marked"]
    assert (fold.event, end.ending) == ("fold", "y reaches 4")
    for step, theta in (fold, brentq(lambda t: t * np.tanh(t) - 1, 1, 2)), (end, np.arccosh(np.exp(2))):
        exact = 2 * np.log(np.cosh(theta)), 8 * (theta / np.cosh(theta)) ** 2
        assert (step.u[:-1].max(), step.u[-1]) == approx(exact, rel=1e-7)


def test_own_tests():
    # At coexistence the trace is (K - 3)/2K and the determinant (K - 1)/4K.
    found = run("own_tests")
    points = {point.name or point.kind: point.parameters["K"] for point in found["equilibria"].points}
    assert points == approx({"node to focus": (np.sqrt(28) - 1) / 3, "H": 3}, abs=1e-8)
    assert found["cycles"].endings == (ba.Ending.HOPF, ba.Ending.RULE)
    K = found["cycles"].solutions[-1].parameters["K"]

    def field(t, state):
        x, y = state
        return [x * (1 - x / K) - x * y / (1 + x), y * (x / (1 + x) - 0.5)]

    assert troughs(field, [1, 1], 300)[1][-1] == approx(0.01, rel=1e-5)


def test_stepping():
    # The folds lie on r = 2x³/(1 + x²)² and q = 2x³/(x² - 1).
    found, x = run("stepping"), np.sort(np.roots([2, -10, 0, 10]).real)[1:]
    assert [found["outbreak"], found["collapse"]] == approx(2 * x**3 / (1 + x**2) ** 2, abs=1e-9)


def test_fixed_period():
    found = run("fixed_period")
    assert found["end"].kind == "H"
    assert dict(found["end"].parameters) == approx({"a": np.pi / 4, "b": 1 + np.pi**2 / 16}, abs=1e-6)
    a, b = (found["point"].parameters[name] for name in "ab")

    def field(t, state):
        x, y = state
        return [a - (b + 1) * x + x**2 * y, b * x - x**2 * y]

    assert np.diff(troughs(field, [1, 1], 60)[0])[-1] == approx(8, rel=1e-6)


def test_the_page_runs_and_names_each_example():
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    assert all((ROOT / name).exists() for name in re.findall(r"examples/\w+\.py", page))
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names := {})
    assert [point.parameters["p"] for point in names["branch"].points if point.name] == approx([1 / 8])

    # At coexistence x = m/(1 - m). The trace is m·(K - 1 - 2x)/K, and the determinant m·(1 - m)·(1 - x/K).
    def discriminant(K, m):
        return (m * (K - 1 - 2 * m / (1 - m)) / K) ** 2 - 4 * m * (1 - m - m / K)

    points = {point.kind: point.parameters["K"] for point in names["diagram"].points}
    assert points == approx({"BP": 1, "NF": (np.sqrt(28) - 1) / 3, "H": 3}, abs=1e-8)
    atlas = names["atlas"]
    [curve] = [curve for curve in atlas.curves if curve.kind is names["overshoot"]]
    assert discriminant(*curve.path.T) == approx(0, abs=1e-6)
    assert (len(atlas.regions), atlas.unresolved) == (4, [])
    assert atlas.region_at({"K": 2, "m": 0.5}).description == "stable coexistence; a focus at E2"
    assert atlas.region_at({"K": 1.2, "m": 0.5}).description == "stable coexistence; a node at E2"
    assert [step.u[0] for step in names["steps"] if step.event] == approx([-(3**-0.5), 3**-0.5])
