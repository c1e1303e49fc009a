import math
from math import exp

import numpy as np
import pytest
import scipy.special

from bifatlas import Model, ModelError, catalog

A = np.array([[-1.0, 2.0], [0.5, -3.0]])


def with_zeros(t, y, a):
    dy = np.zeros(2)
    dy[0] = a * y[1]
    dy[1] -= np.sin(y[0])
    dy[:] *= 2
    return dy


def with_zeros_like(t, y, a):
    dy = np.zeros_like(y)
    dy[1:] += a * np.diff(y)
    total = y[0]
    total += 1
    dy[0] = total * y[0]
    return dy


def gate(v):
    return 1 / (1 + exp(-v))


def with_math(t, y, a):
    y = np.asarray(y, dtype=float)
    return np.array([gate(y[0]) * math.sqrt(a), max(y[0], y[1], 0) - min(y) + math.pi], dtype=float)


class Cell:
    leak = 0.3

    def rates(self, t, y, a):
        return [math.tanh(a * y[1]), -self.leak * y[0]]


@pytest.mark.parametrize(
    "function",
    [
        with_zeros,
        with_zeros_like,
        with_math,
        Cell().rates,
        lambda t, y, a: A @ y + a * np.tanh(y) - np.dot(A.T, y**2),
        lambda t, y, a: np.exp(np.array([y[0], a * y[1]])) / np.sum(y**2),
        lambda t, y, a: np.where((y > 0) & (y < a), y, -2 * y) + np.maximum(y, 0.1) + np.abs(y).max(),
        lambda t, y, a: np.clip(y, -0.5, a) * np.heaviside(y[0], 0.5) + np.sign(y) * (y[1] > 0) + np.max(y),
        lambda t, y, a: np.roll(y, 1) * y.mean() - np.linalg.norm(y) + np.prod(y) + np.cumsum(y),
        lambda t, y, a: np.concatenate([y[1:] ** 3, [2.0**a]]) + np.hstack((y[0], 1)) + np.clip(y[0], None, 0),
        lambda t, y, a: (scipy.special.expit(y[0]) + scipy.special.erf(y[1]), np.arctan2(*y) + y[0] % a + abs(y[1])),
        lambda t, y, *p: [p[0] * y[1], 1],
    ],
)
def test_a_trace_equals_the_function(function):
    model = Model.from_function(function, ["u", "v"], {"a": 0.7}).with_parameters(a=1.2)
    for state in np.random.default_rng(0).uniform(-2, 2, (8, 2)):
        assert model.rhs(dict(zip("uv", state))) == pytest.approx(np.array(function(0, state.copy(), 1.2)))


def lorenz(t, state, sigma, rho, beta=8 / 3):
    x, y, z = state
    return [sigma * (y - x), rho * x - y - x * z, x * y - beta * z]


def test_parameters_go_by_name_and_defaults_count():
    assert Model.from_function(lorenz, "x y z", {"rho": 0, "sigma": 10}, catalog("lorenz").bounds) == catalog("lorenz")


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, p: p[0] - p[1] * y,
        lambda t, y, p: p["a"] - p.b * y[0],
        lambda y, t, a, *, b: a - b * y,
        lambda t, y, **p: [p["a"] - p["b"] * y[0]],
    ],
)
def test_other_ways_to_pass_parameters(function):
    assert Model.from_function(function, ["x"], {"a": 1, "b": 2}) == Model({"x": "a - b*x"}, {"a": 1, "b": 2})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, y: [1 if y[0] > 0 else 2], r"(?s)`if`.*np\.where.*test_function.py, line \d+"),
        (lambda t, y: [1 if y > 0 else 2], r"`if`.*np\.where"),
        (lambda t, y: [float(y[0])], r"float\(\).*np\.exp"),
        (lambda t, y: [A[0, int(y[0])]], "integer"),
        (lambda t, y: y if t > 1 else -y, "explicit time"),
        (lambda t, y: y + np.random.default_rng().normal(), "noise"),
        (lambda t, y: scipy.special.j0(y), "j0 cannot be traced"),
        (lambda t, y: np.interp(y, [0, 1], [2, 3]), "np.interp cannot be traced"),
        (lambda t, y: 1j * y, "real number"),
        (lambda t, y: y if isinstance(y[0], float) else -y, "isinstance"),
        (lambda t, y: [y[0], y[0]], "2 rates for 1 variables"),
        (lambda t, y: None, "returns nothing"),
        (lambda t, y: y[3], "IndexError"),
        (lambda t, y, k: k * y, "'k' has no value"),
        (lambda y: y, "the time and the state"),
    ],
)
def test_what_cannot_be_traced_is_named(function, message):
    with pytest.raises(ModelError, match=message):
        Model.from_function(function, ["x"])


def test_a_parameter_that_the_function_cannot_receive_is_refused():
    with pytest.raises(ModelError, match="no argument for the parameter 'Beta'. Did you mean 'beta'"):
        Model.from_function(lorenz, "x y z", {"sigma": 1, "rho": 1, "Beta": 1})
