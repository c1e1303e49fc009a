from fractions import Fraction

import numpy as np
import pytest
import symengine as se
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from bifatlas.continuation.equilibria.proof import enclose_roots
from bifatlas.continuation.local.intervals import Enclosure, add, multiply, subtract
from bifatlas.systems.structure import factor_out

x, y, z, a = se.symbols("x y z a")
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
numbers = st.floats(-8, 8)


def solve(field, lower, upper, **constants):
    symbols = [x, y, z][: len(field)]
    powers, deflated = zip(*map(factor_out, field, symbols))
    values = {se.Symbol(name): value for name, value in constants.items()}
    roots, complete = enclose_roots(deflated, symbols, values, np.array(lower), np.array(upper), powers)
    return np.array(sorted(roots, key=lambda root: tuple(root.round(9)))), complete


@quick
@given(numbers, numbers)
def test_arithmetic_encloses_the_exact_result(p, q):
    P, Q = Fraction(p), Fraction(q)
    for operation, exact in [(add, P + Q), (subtract, P - Q), (multiply, P * Q)]:
        lower, upper = operation(np.array([p, p]), np.array([q, q]))
        assert Fraction(lower) <= exact <= Fraction(upper)


@pytest.mark.parametrize(
    "expression",
    [
        x**2 - x**3 / 3,
        1 / x + x**-2,
        se.exp(100 * x),
        se.log(x**2 + 1) + se.sqrt(x**2 + 2),
        (x**2 + 1) ** x,
        se.sin(3 * x),
        se.cos(se.pi * x),
        se.tanh(x) + se.atan(x),
        se.cosh(x),
        se.sinh(x),
        se.Piecewise((-x, x < -1), (5, se.And(x >= 0, x <= 2)), (x**2, True)),
    ],
    ids=str,
)
@quick
@given(start=numbers, width=st.sampled_from([0, 1e-3, 0.7, 5]), share=st.sampled_from([0, 0.3, 0.6, 1]))
def test_an_enclosure_holds_the_value_to_forty_digits(expression, start, width, share):
    point = start + share * width
    with np.errstate(all="ignore"):
        lower, upper = Enclosure([expression], [x])(np.array([[[start]], [[start + width]]]), np.zeros(0))[0].ravel()
    if abs(point) > 1e-100:
        value = sympy.sympify(expression).subs("x", sympy.Rational(point)).evalf(40)
        assert lower <= value <= upper
        assert width or abs(value) > 1e300 or upper - lower <= 1e-11 * (1 + abs(value)) or point in (-1, 2)


@quick
@given(
    st.sets(st.integers(-12, 12), min_size=1, max_size=4),
    st.sets(st.integers(-12, 12), min_size=1, max_size=3),
    st.sampled_from([1e-10, 1, 1e8]),
)
def test_a_sheared_grid_of_roots_is_found_whole(us, vs, unit):
    f, g = se.Mul(*(8 * (x + y / unit) - u for u in us)), se.Mul(*(8 * y / unit - v for v in vs))
    expected = sorted(((u - v) / 8, v / 8) for u in us for v in vs if abs(u - v) < 8.5 and abs(v) < 8.5)
    roots, complete = solve([f, g], [-1, -1.05 * unit], [1, 1.05 * unit])  # some lie on the faces x = ±1
    assert complete
    assert np.array(sorted(map(tuple, (roots.reshape(-1, 2) / [1, unit]).round(11)))) == approx(np.array(expected))


def test_a_degenerate_origin_is_proved_through_its_faces():
    roots, complete = solve([x**2 * ((1 - x) * (x - 0.1) - y), y * (a * x - y)], [0, 0], [1.2, 1], a=0.4)
    assert complete
    assert roots == approx(np.array([[0, 0], [0.1, 0], [0.2, 0.08], [0.5, 0.2], [1, 0]]), abs=1e-13)


def test_so_is_an_origin_that_is_not_differentiable():
    field = [x * (1 - x) * (x - 0.25) * (se.sqrt(x) + 0.25) - se.sqrt(x) * y, (5 * se.sqrt(x) - 4) * y]
    roots, complete = solve(field, [0, 0], [1.2, 2])
    assert complete
    assert roots == approx(np.array([[0, 0], [0.25, 0], [0.64, 0.8 * 0.36 * 0.39 * 1.05], [1, 0]]), abs=1e-13)


def test_three_states():
    roots, complete = solve([10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3], [-30, -30, 0], [30, 30, 60])
    assert complete
    assert roots == approx(np.array([[-(72**0.5), -(72**0.5), 27], [0, 0, 0], [72**0.5, 72**0.5, 27]]), abs=1e-12)


@pytest.mark.parametrize(
    "f, constant, expected",
    [
        (se.sin(x), 1, [-np.pi, 0, np.pi]),
        (se.exp(x) - a, 2, [np.log(2)]),
        (x**a - 4, 2, [-2, 2]),
        (x**2 + a, 0, [0]),
        (x**2 + a, 1e-12, []),
        (x**2 - a, 1e-12, [-1e-6, 1e-6]),
        (se.Piecewise((x - 1, x > 0), (-x - 2, True)), 1, [-2, 1]),
    ],
)
def test_one_state(f, constant, expected):
    roots, complete = solve([f], [-4], [4], a=constant)
    assert complete
    assert roots.ravel() == approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    "field, proved",
    [
        ([(x - 1) ** 2 * (x - 2), y - 1], [[2, 1]]),  # a double root
        ([x * (x - y), y * (x - y)], [[0, 0]]),  # a line of roots
        ([x - 1 + se.Piecewise((1e-3, x > 1), (-1e-3, True)), y - 1], []),  # a jump across zero
        ([(x - 1) ** se.Rational(3, 2) + x - 0.999, y - 1], []),  # a root where the field is not real
        ([se.gamma(x + 1) - 2, y], []),
        ([x * (2 - y / (x + y)), y * (x / (x + y) - 3)], []),  # 0/0 at the origin
    ],
)
def test_what_is_not_proved_is_not_claimed(field, proved):
    roots, complete = solve(field, [0, 0], [3, 3])
    assert not complete
    assert roots == approx(np.array(proved))


def test_a_pole_outside_the_box_does_no_harm():
    roots, complete = solve([x * (1 - x - y), y * (1 - y / x)], [0.01, 0], [2, 2])
    assert complete
    assert roots == approx(np.array([[0.5, 0.5], [1, 0]]))


def test_many_states_are_not_tried():
    states = se.symbols("s0:6")
    assert enclose_roots([s - 1 for s in states], states, {}, np.zeros(6), np.full(6, 2), [0] * 6) == ([], False)
