"""The manual's examples run, its links resolve, and what it lists is current."""

import re
import runpy
import shlex
from contextlib import chdir
from math import sqrt
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from pytest import approx

import bifatlas as ba
from bifatlas.cli import main

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
TUTORIAL = "docs/tutorial.md"


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.finditer(rf"^```{language}\n(.*?)^```", read(page), re.S | re.M)


def run(page, folder):
    """Run a page's Python blocks in order, as one session, and return its names."""
    mpl.use("agg")
    names = {"__name__": "page"}
    with chdir(folder):
        for block in blocks(page, "python"):
            padding = "\n" * block.string.count("\n", 0, block.start(1))  # so that a traceback shows the page's line
            exec(compile(padding + block[1], ROOT / page, "exec"), names)
    plt.close("all")
    return names


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL and any(blocks(page, "python"))])
def test_the_examples_run(page, tmp_path):
    run(page, tmp_path)  # an example that raises fails the test


def test_the_tutorial_runs_and_quotes_the_closed_forms(tmp_path):
    names = run(TUTORIAL, tmp_path)
    # Coexistence has n = 1/q with q = 1 + c·p, so c = q²(q - 1)/(r(q - 1/K)). A fold has dc/dq = 0.
    r, K = 2, 0.8
    fold = (K + 3 + sqrt((K + 3) ** 2 - 16 * K)) / (4 * K)
    found = {point.kind: point.parameters["c"] for point in names["diagram"].points}
    assert list(found) == ["LP", "H", "HOM"]
    for kind, q in {"LP": fold, "H": 1 + r / K}.items():
        c = q**2 * (q - 1) / (r * (q - 1 / K))
        assert found[kind] == approx(c, rel=1e-8) and f"{c:.10g}" in read(TUTORIAL)
    [bogdanov_takens] = names["atlas"].points
    assert bogdanov_takens.parameters["r"] == approx(K * (fold - 1), rel=1e-8)
    assert len(names["atlas"].regions) == 4 and not names["atlas"].unresolved

    [commands] = blocks(TUTORIAL, "sh")
    with chdir(tmp_path):
        assert [main(shlex.split(line)[1:]) for line in commands[1].splitlines()] == [0, 0, 0]


def test_the_model_files_shown_are_one_model(tmp_path):
    [text], [toml] = blocks("docs/models.md", "text"), blocks("docs/models.md", "toml")
    (tmp_path / "a.toml").write_text(toml[1], "utf-8")
    for model in (ba.Model(text[1]), ba.read_model(tmp_path / "a.toml")):
        assert model.rhs({"x": 1, "y": 2}) == approx([2 / 3 - 1, 2 * (1 / 2 - 0.4)])


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", read(page), flags=re.S | re.M)


def anchors(page):
    plain = [
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose(page))
    ]
    return {f"{name}-{k}" if (k := plain[:i].count(name)) else name for i, name in enumerate(plain)}


def links(page):
    return re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#\s]*)#?([^)"\s]*)[)"]', re.sub("`.*?`", "", prose(page)))


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_resolve(page):
    for path, anchor in links(page):
        target = Path(page).parent / path if path else page
        assert (ROOT / target).exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) <= {path for path, _ in links("README.md")}


def test_the_api_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/write_api.py"))["page"]()
    assert read("docs/api.md") == written, "Run: python docs/write_api.py"


def test_every_kind_and_ending_is_explained():
    assert [kind for kind in ba.Kind if not re.search(rf"\b{kind}\b", read("docs/methods.md"))] == []
    assert [ending for ending in ba.Ending if f"`{ending.name}`" not in read("docs/limits.md")] == []
    assert [kind for kind in ba.Doubt if f"`{kind.name}`" not in read("docs/limits.md")] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {ba.__version__}\n" in read("CITATION.cff")
