import csv
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.integrate import simpson
from specimens import MAKERS, specimen

import bifatlas as ba
from bifatlas.diagrams.files import tables
from bifatlas.diagrams.files.saving import check_path


def worded(text):
    """An atlas with this text wherever a user's could be."""
    atlas = specimen("atlas")
    model = ba.Model(atlas.model.equations, atlas.model.parameters, atlas.model.bounds, name=text)
    regions = [replace(region, description=text) for region in atlas.regions]
    return replace(atlas, model=model, regions=regions, unresolved=[ba.Unresolved(text)])


def test_a_diagram_is_a_row_for_each_solution():
    table = specimen("diagram").table()
    assert list(table)[:8] == ["branch", "kind", "p", "point", "stability", "x", "y", "period"]
    cycles = (table["kind"] == "cycles") & (table["point"] == "")
    assert table["max(x)"][cycles] == pytest.approx(np.sqrt(table["p"][cycles]), rel=1e-5)
    assert table["period"][cycles] == pytest.approx(2 * np.pi)
    assert set(table["stability"][cycles]) == {"stable"}
    steady = (table["branch"] == 1) & (table["point"] == "")
    assert np.array_equal(table["stability"][steady] == "stable", table["p"][steady] < 0)
    assert table["p"][table["point"] == "H"] == pytest.approx([0, 0], abs=1e-10)


def test_a_users_point_goes_by_its_name(tmp_path):
    branch = specimen("steered")
    assert branch.table("points")["name"].tolist() == ["", "radius ½"] and "points: H, radius ½;" in repr(branch)
    for name, words in {"a.tex": "UZ (radius ½)", "a.html": "UZ (radius ½)", "a.svg": "<!-- radius ½ -->"}.items():
        branch.save(tmp_path / name)
        assert words in (tmp_path / name).read_text("utf-8")


def test_points_and_regions():
    points, regions = specimen("atlas").table("points"), specimen("atlas").table("regions")
    assert points["kind"].tolist() == ["BT"]
    assert points["coefficient(a)"] * points["coefficient(b)"] < 0
    assert regions["share"].sum() == pytest.approx(1)
    # To the right of the fold a = b²/4.
    [empty] = regions["share"][regions["description"] == "no equilibrium"]
    assert empty == pytest.approx(1 - (0.1 * 0.8 + (0.5**3 + 0.3**3) / 12) / 0.16, abs=1e-6)


def test_orbits_run_with_the_flow():
    frame = specimen("portrait").frame("orbits")
    assert frame["name"].nunique() == 5
    for _, orbit in frame.groupby("name"):  # x' = y
        moved = np.diff(orbit["x"])
        assert simpson(orbit["y"], x=orbit["time"]) == pytest.approx(moved.sum(), abs=0.01 * np.abs(moved).sum())


def test_a_minimum_too_small_for_a_float_keeps_its_logarithm():
    portrait = specimen("portrait")
    series = np.zeros_like(portrait.cycles[0].orbit.series[:3])
    series[:, 0, 0] = -1224 * np.log(10)
    deep = replace(portrait.cycles[0], orbit=ba.Orbit(("x", "y"), np.array([1.0, 0]), np.ones(3), series, True))
    table = replace(portrait, cycles=[deep], separatrices=[]).table()
    assert (table["min(x)"][-1], table["log10(min(x))"][-1]) == pytest.approx((0, -1224))


def test_the_models_names_win_over_ours():
    model = ba.Model({"kind": "branch - kind^2"}, {"branch": 1}, {"kind": (-2, 2)})
    table = ba.diagram(model, {"branch": (-1, 1)}).table()
    assert table["kind"] ** 2 == pytest.approx(table["branch"], abs=1e-9)
    assert (set(table["kind_"]), set(table["branch_"])) == ({"equilibria"}, {1})


@pytest.mark.parametrize("name", MAKERS)
def test_csv_holds_each_table_to_the_last_digit(name, tmp_path):
    for which in tables.names(result := specimen(name)):
        result.save(tmp_path / "a.csv", table=which)
        with open(tmp_path / "a.csv", newline="", encoding="utf-8-sig") as file:
            read = {key: cells for key, *cells in zip(*csv.reader(file))}
        assert list(read) == list(result.frame(which))
        for key, column in result.table(which).items():
            if column.dtype == float:
                np.testing.assert_array_equal([float(cell or "nan") for cell in read[key]], column)
            else:
                assert read[key] == [str(cell) for cell in column]


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(1)", "\t=1", " =1", '=1,"μ"\n=2'])
def test_text_stays_text_in_a_spreadsheet(text, tmp_path):
    worded(text).save(tmp_path / "a.csv", table="regions")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["description"] for row in rows} == {"'" + text}
    assert min(float(row["b"]) for row in rows) < 0  # numbers are left alone


@pytest.mark.parametrize("name", MAKERS)
def test_json_is_strict_and_holds_the_model(name, tmp_path):
    specimen(name).save(tmp_path / "a.json")
    found = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert ba.Model(**found["model"]) == specimen(name).model
    assert found["type"] == type(specimen(name)).__name__.lower()


def test_json_of_an_atlas(tmp_path):
    specimen("atlas").save(tmp_path / "a.json")
    found = json.loads((tmp_path / "a.json").read_text())
    for row in found["regions"]:
        assert shapely.geometry.shape(found["polygons"][row["region"]]).contains(shapely.Point(row["a"], row["b"]))
    folds = [row for row in found["solutions"] if found["curves"][row["curve"] - 1]["kind"] == "LP"]
    assert [row["a"] for row in folds] == pytest.approx([row["b"] ** 2 / 4 for row in folds])
    assert sorted(kinds for *_, kinds in found["adjacency"]) == [["H"], ["HOM"], ["LP"], ["LP"]]


MARKUP = "[1] \\input{x} 5% & $a_b^c$ #~ <μ>\n\\stop"


def test_latex_is_escaped(tmp_path):
    worded(MARKUP).save(tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text()
    assert r"{[}1] \textbackslash{}input\{x\} 5\% \& \$a\_b\textasciicircum{}c\$ \#" in text
    assert "\\input" not in text and "\\stop" not in text and text.isascii()
    assert "BT (Bogdanov-Takens) & $" in text
    assert r"region & $a$ & $b$ & description \\" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_latex_compiles(tmp_path):
    worded(MARKUP).save(tmp_path / "a.tex")
    specimen("portrait").save(tmp_path / "b.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{a}\input{b}\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("extension", [".bifatlas", ".csv", ".json", ".tex", ".html"])
def test_a_result_with_nothing_in_it_is_saved_too(extension, tmp_path):
    nothing = ba.Model({"x": "1 + p^2 + q^2"}, {"p": 0, "q": 0}, {"x": (0, 1)})
    window = {"p": (0, 1), "q": (0, 1)}
    for i, result in enumerate([ba.portrait(nothing), ba.diagram(nothing, {"p": (0, 1)}), ba.atlas(nothing, window)]):
        result.save(path := tmp_path / f"{i}{extension}")
        assert path.stat().st_size > 0


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_extension_picks_the_format(name, start, tmp_path):
    specimen("branch").save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_paths_are_checked_and_left_as_they_are(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "old.csv").write_text("old")
    wrong = {"a.xls": "must end in", "no/a.csv": "no folder", "folder.csv": "is a folder", "a" * 300 + ".csv": "Cannot"}
    for name, message in wrong.items():
        with pytest.raises(ba.FileError, match=message):
            check_path(tmp_path / name)
    assert [check_path(str(tmp_path / name)).name for name in ("old.csv", "new.csv")] == ["old.csv", "new.csv"]
    assert sorted(os.listdir(tmp_path)) == ["folder.csv", "old.csv"]
    assert (tmp_path / "old.csv").read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_saving_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(real)
    specimen("curve").save(link)
    assert link.is_symlink() and real.read_text().startswith("curve,") and real.stat().st_mode & 0o777 == 0o600


def test_wrong_requests_are_explained(tmp_path, monkeypatch):
    with pytest.raises(ba.InputError, match="Did you mean 'points'"):
        specimen("diagram").table("point")
    with pytest.raises(ba.InputError, match="means nothing for .json"):
        specimen("diagram").save(tmp_path / "a.json", table="points")
    with pytest.raises(ba.InputError, match="Save each of its results"):
        specimen("sweep").save(tmp_path / "a.png")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ba.InputError, match="pip install pandas"):
        specimen("diagram").frame()
