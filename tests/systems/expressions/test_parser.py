import math
from contextlib import suppress

import numpy as np
import pytest
import symengine as se
from hypothesis import given, settings
from hypothesis import strategies as st

from bifatlas import Model, ModelError
from bifatlas.systems.compiler.jets import Jets
from bifatlas.systems.expressions.algebra import FUNCTIONS
from bifatlas.systems.expressions.parser import parse
from bifatlas.systems.expressions.removable import regularised


def value(text, x=2.0, y=-3.0):
    return Model({"x": text, "y": "0"}).rhs({"x": x, "y": y})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-x**2", -4),
        ("x^-1*4", 2),
        ("x*-y", 6),
        ("12/x/y", -2),
        ("1 - x - y", 2),
        ("[1 + x]*{1 - y}", 12),
        ("1.5e2 + .5 + 2.", 152.5),
        ("x² − 3×y + x·y⁻¹*3", 11),
        ("√x*√8", 4),
        ("abs(y) + sign(y) + step(0) + heaviside(0, 0.5)", 3.5),
        ("min(x, y, 0) + 10*max(y, 1, x)", 17),
        ("if(x > 1, 5, 7) + piecewise(1, y > 0, 2, y < -2, 3)", 7),
        ("10 if x < 0 else 20 if y < 0 else 30", 20),
        ("(y < x < 3) + 2*(y < x < 1) + 4*(x == 2 and not(y >= 0)) + 8*(x != 2 | y > 0)", 5),
        ("mod(y, x) + floor(y/2) + ceil(x/3)", 0),
        ("log(8, x) + log10(100) + ln(exp(y)) + cbrt(-8)", 0),
        ("atan2(y, -x)", math.atan2(-3, -2)),
        ("atan2(y, y)", math.atan2(-3, -3)),
        ("atan2(-1, -sqrt(3))", math.atan2(-1, -math.sqrt(3))),
        ("atan2(0, y) + atan2(y, 0)", math.pi / 2),
        ("cos(pi) + cos(π)", -2),
        ("1.0001^100000", 1.0001**100000),
        ("x(t)*2", 4),
        ("+".join(["x*y"] * 1000), -6000),
    ],
    ids=lambda item: str(item)[:40],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-10, abs=1e-14)


@pytest.mark.parametrize(
    "name", ["E", "I", "S", "gamma", "lambda", "pi", "exp", "t", "if", "and", "α", "k₁", "_0", "e"]
)
def test_any_identifier_is_an_ordinary_name(name):
    model = Model({"x": f"{name}*exp(x) + {name}"}, {name: 3})
    assert model.rhs({"x": 0}) == [6]
    assert Model({"x": model.expressions[0]}, {name: 3}) == model


def test_names_that_look_alike_are_the_same():
    assert Model({"𝑥": "μ*x"}, {"µ": 2}).with_parameters(µ=3).rhs({"x": 1}) == [3]


def test_decimals_are_exact():
    assert parse("0.1 + 0.2 - 0.3", []) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpah*x", r"equation for 'x'.*unknown name 'alpah'. Did you mean 'alpha'"),
        ("xy", r"Did you mean x\*y"),
        ("2x", r"operator is missing before 'x'.*\n +2x\n {5}\^"),
        ("x(1 - x)", r"write x\*\(…\)"),
        ("(x + 1", r"'\)' is missing"),
        ("x + 1)", "closes nothing"),
        ("x +", "ends too soon"),
        ("", "empty"),
        ("0,5*x", "Decimals take a point"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("e^x", r"write exp"),
        ("x(t - 1)", "delays"),
        ("delay(x, 1)", "delays"),
        ("x + randn()", "noise"),
        ("x/0", "division by zero"),
        ("x*log(0)", "not a finite real"),
        ("x*sqrt(-1)", "not a finite real"),
        ("x*asin(2)", "not a finite real"),
        ("1e999*x", "beyond the range"),
        ("1e300*1e300*x", "not a finite real"),
        ("9^9^9^9", "not a finite real"),
        ("(2*x)^(10^12)", "absurd"),
        ("2^(x + 1e12)*2^(1e12 - x)*9^1e12", "not a finite real"),
        ("((x + 9)^1000 + 1)^1000", "absurd"),
        ("(-1)^x", "positive base"),
        ("exp(exp(exp(9)))", "not a finite real"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("abs(1 - " * 40 + "x" + ")" * 40, "too large"),
        ("__import__('os').system('true')", "unknown function"),
        ("x.real", "unexpected '.'"),
    ],
    ids=lambda item: item[:30],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(ModelError, match=message):
        Model({"x": text, "y": "0"}, {"alpha": 1})


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"piecewise", "if"}))
def test_every_function_has_compiled_derivatives(name):
    arguments = "x, 0.4" if name in ("pow", "hypot", "atan2", "arctan2", "mod", "min", "max") else "x"
    jets = Jets([regularised(parse(f"x*{name}({arguments})", ["x"]))], [se.Symbol("x")], [])
    at = 1.3 if name.replace("arc", "a") in ("acosh", "acoth", "asec", "acsc") else 0.3
    low, middle, high = (jets.linearise(np.array([at + h])) for h in (-1e-6, 0, 1e-6))
    assert middle[1][0] == pytest.approx((high[0] - low[0]) / 2e-6, rel=1e-6, abs=1e-8)
    second = jets.form(2, np.array([at]))(np.ones(1), np.ones(1))
    assert second == pytest.approx((high[1][0] - low[1][0]) / 2e-6, rel=1e-6, abs=1e-8)


def combined(inner):
    binary = st.tuples(st.sampled_from(["({} + {})", "({} - {})", "{} * {}", "{} / (3 + sin({}))"]), inner, inner)
    others = st.tuples(st.sampled_from(["min({}, {})", "max({}, {})", "abs({})", "-{}", "tanh({})**2"]), inner, inner)
    return (binary | others).map(lambda parts: parts[0].format(*parts[1:]))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.recursive(st.sampled_from(["x", "y", "2", "0.3", "1e-3"]), combined, max_leaves=10))
def test_parsing_and_printing_agree_with_python(text):
    expected = eval(text, {"x": 2.0, "y": -3.0, "sin": math.sin, "tanh": math.tanh})
    printed = Model({"x": parse(text, "xy"), "y": 0}).equations["x"]
    assert [value(text), value(printed)] == pytest.approx([expected] * 2, rel=1e-10, abs=1e-12)


PIECES = [*"xy019+-*/^(),<&|.e ²", "==", " if ", " else ", "1e308", "pi", *(f"{name}(" for name in FUNCTIONS)]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_model_or_our_error(text):
    with suppress(ModelError):
        assert Model({"x": text, "y": "0"}).rhs({"x": 0.5, "y": 2}).shape == (2,)
