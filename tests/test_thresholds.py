"""A threshold has a name: in the numerics, no function holds a bare float that is very small or very large."""

import ast
from pathlib import Path

import bifatlas as ba

PACKAGE = Path(ba.__file__).parent
NOT_NUMERICS = {"pictures", "files", "sweeps"}  # their small numbers are margins, widths and waits


def bare_floats(source):
    functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    constants = {node for function in functions for node in ast.walk(function) if isinstance(node, ast.Constant)}
    return sorted(c.lineno for c in constants if type(c.value) is float and c.value and not 0.1 <= c.value < 1000)


def test_the_search_sees_a_bare_float():
    assert bare_floats("NAMED = 1e-9\ndef f(x, size=0.0137):\n    return 0.5 * x < -1e-3") == [2, 3]


def test_the_numerics_have_none():
    paths = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    numerics = [path for path in paths if not NOT_NUMERICS & set(path.parts)]
    assert [f"{path}:{line}" for path in numerics for line in bare_floats((PACKAGE / path).read_text("utf-8"))] == []
