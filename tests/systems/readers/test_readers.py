import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bifatlas import FileError, Model, ModelError, catalog, read_model
from bifatlas.systems.readers import text, toml, xppaut
from bifatlas.systems.reading import model_of

EXPECTED = Model(
    {"x": "r*x*(1 - x) - y*x/(x + a)", "y": "y*(x/(x + a) - 0.5)"}, {"r": 2, "a": 0.25}, initial={"x": 0.5, "y": 1}
)
SAMPLES = {
    "txt": """# Rosenzweig–MacArthur, à la carte
x' = r*x*(1 - x) - eaten
dy/dt = y*(h(x) - 0.5)
eaten = y*h(x)
h(u) = u/(u + a)
r = 2, a = 1/4
x(0) = 0.5; y(0) = 1
""",
    "ode": """# Rosenzweig–MacArthur, à la carte
x'=r*x*(1 - x)-y*h(x)
dy/dt=y*(h(x) - .5)
h(u)=u/(u+a)
par r=2, a=.25
init x=.5 y=1
done
""",
    "toml": """# Rosenzweig–MacArthur, à la carte
[equations]
x = "r*x*(1 - x) - eaten"
y = "y*(h(x) - 0.5)"
[definitions]
eaten = "y*h(x)"
"h(u)" = "u/(u + a)"
[parameters]
r = 2
a = 0.25
[initial]
x = 0.5
y = 1
""",
}
READERS = {"txt": text, "ode": xppaut, "toml": toml}


@pytest.mark.parametrize("suffix", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \t\r\n\r\n\t"])
def test_files_as_users_save_them(tmp_path, suffix, encoding, newline):
    path = tmp_path / f"Prey.{suffix.upper()}"
    path.write_bytes(SAMPLES[suffix].replace("\n", newline).replace("par ", "par\t").encode(encoding))
    assert (read_model(path), read_model(str(path)).name) == (EXPECTED, "Prey")


def test_a_name_in_a_legacy_code_page_is_ambiguous(tmp_path):
    path = tmp_path / "greek.txt"
    path.write_bytes("x' = -α*x\nα = 2".encode("cp1253"))
    with pytest.raises(ModelError, match="(?s)code page.*save it as UTF-8"):
        read_model(path)
    assert read_model(path, encoding="cp1253").parameters == {"α": 2}


@pytest.mark.parametrize(
    ("name", "data", "error", "message"),
    [
        ("model.ode", None, FileError, "Cannot read"),
        ("model.py", b"x' = 1", FileError, "from_function"),
        ("model.ode", b"", ModelError, "no differential equation"),
        ("model.txt", b"", ModelError, "at least one equation"),
        ("model.ode", b"\x89PNG\0\0\0\r\x01\x02", ModelError, "not a text file"),
        ("model.ode", b"\xff\xfex\0'", ModelError, "cut short"),
        ("model.ode", b"#" * 10_000_001, ModelError, "10 MB"),
        ("model.ode.txt", b"x'=1\nmarkov w 2", ModelError, "model.ode.txt: Line 2: .*noise"),
        ("model.toml", b"[equations]\nx = -x", ModelError, "not valid TOML.*line 2"),
        ("model.toml", b"[equation]", ModelError, "Did you mean 'equations'"),
        ("model.toml", b"equations = 1", ModelError, "must be a table"),
        ("model.toml", b"equations.x = 'x'\ndefinitions.x = '1'", ModelError, "already taken"),
        ("model.toml", b"a = " + b"[" * 100_000, ModelError, "nested"),
        ("model.toml", b"a" + b".a" * 100_000 + b" = 1", ModelError, "nested"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_bad_files(tmp_path, name, data, error, message):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(error, match=message):
        read_model(tmp_path / name)


def test_text_pasted_from_a_paper():
    model = Model(
        """
        ẋ = α·x × (1 − x/K)
              − x²·y,
        d𝑦/d𝑡 = −γ·y + x²·y.
        α = 1.5, K = 2·π
        −1 ≤ x ≤ 2*K;  y ∈ [0, 3]
        """,
        parameters={"γ": 0.5, "α": 2},
    )
    expected = {"x": "α*x*(1 - x/K) - x^2*y", "y": "x^2*y - γ*y"}
    tau = 6.283185307179586
    assert model == Model(expected, {"α": 2, "K": tau, "γ": 0.5}, {"x": (-1, 2 * tau), "y": (0, 3)})


def test_a_derived_quantity_follows_its_parameter():
    assert Model("x' = b; b = 2*a; a = 1").with_parameters(a=5).rhs({"x": 0}) == [10]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'' = -y", "second-order"),
        ("y' = y(t - 1)", "delays"),
        ("y' = y + dW", "noise"),
        ("x = 2", "twice"),
        ("a = 0,5", "Decimals take a point"),
        ("y' = a; a = b; b = a", "a → b → a"),
        ("y' = f(1, 2); f(u) = u", "takes 1 argument"),
    ],
)
def test_text_errors_name_the_line(line, message):
    with pytest.raises(ModelError, match=f"Line 2: .*{message}"):
        Model(f"x' = -x\n{line}")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_toml_round_trip(words, value):
    model = Model({"θ": "a*θ\n + 1"}, {"a": value}, {"θ": (0, 1)}, {"θ": value}, name=words, meanings={"a": words})
    back = model_of(toml.read(model.to_toml()))
    assert (back, back.name, back.meanings) == (model, words, model.meanings)


def test_toml_round_trip_through_a_file(tmp_path):
    model = catalog("hodgkin-huxley")
    (tmp_path / "a.toml").write_text(model.to_toml(), "utf-8")
    assert (read_model(tmp_path / "a.toml"), read_model(tmp_path / "a.toml").source) == (model, model.source)


PIECES = [*"xyaht019 \n\\=',;.()[]{}\"#%!@<^-/", "[1..2]", "[j]", "par ", "sum(0,1)of(", "shift(x,", "1e999", "inf", ""]


@pytest.mark.parametrize("suffix", SAMPLES)
@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    edits=st.lists(
        st.tuples(st.integers(35, 220), st.integers(0, 4), st.sampled_from(PIECES) | st.text(max_size=2)), max_size=3
    )
)
def test_a_damaged_file_gives_a_model_or_our_error(suffix, edits):
    damaged = SAMPLES[suffix]
    for at, length, piece in edits:
        damaged = damaged[:at] + piece + damaged[at + length :]
    with suppress(ModelError):
        model = model_of(READERS[suffix].read(damaged))
        assert model_of(toml.read(model.to_toml())) == model


def test_the_manual_shows_one_model_three_ways():
    page = (Path(__file__).parents[3] / "docs" / "models.md").read_text("utf-8")
    plain, table = (re.search(f"(?s)```{kind}\n(.*?)```", page)[1] for kind in ("text", "toml"))
    first = Model({"x": "r*x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - d)"}, {"r": 1, "K": 3, "d": 0.4})
    for model in Model(plain), model_of(toml.read(table)):
        assert (model.expressions, model.parameters) == (first.expressions, first.parameters)
    assert all(f"`{name.removesuffix('-dimensional')}`" in page for name in catalog())


def test_a_stray_byte_garbles_no_other_line(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('source = "González"\n[equations]\nx = "-x"\n'.encode() + b"# 22 \xb0C\n")
    assert read_model(path).source == "González"


def test_toml_may_have_typeset_spaces_and_quoted_numbers():
    text = 'name = "a\xa0b"\n[equations]\nx\xa0=\u202f"a\xa0- b*x"\n'
    text += '[parameters]\na = " 0.5"\nb = "8/4"\n[bounds]\nx = ["0", "1e1"]'
    model = model_of(toml.read(text))
    assert (model, model.name) == (Model({"x": "a - b*x"}, {"a": 0.5, "b": 2}, {"x": (0, 10)}), "a\xa0b")
    with pytest.raises(ModelError, match="'a' must be a finite number, not '0,5'"):
        model_of(toml.read(text.replace("0.5", "0,5").replace('" 0', '"0')))
