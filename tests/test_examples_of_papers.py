import re
import runpy
import sys
from pathlib import Path

import matplotlib as mpl
import pytest

ROOT = Path(__file__).parent.parent
PAPERS = {
    "gause-holling4": "1",
    "gause-herd": "4-ours",
    "leslie-gower": "fold",
    "rosenzweig-macarthur-allee": "4c-log",
    "leslie-gower-generalist": "5",
}


@pytest.fixture(autouse=True)
def beside_the_scripts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")


def script(paper):
    return str(min((ROOT / "examples").glob(f"{paper.replace('-', '_')}*.py")))


@pytest.mark.parametrize("paper, figure", [*PAPERS.items(), ("host-parasitoid", "atlas"), ("seasonal", "sections")])
def test_a_script_draws_only_the_figure_that_it_is_asked_for(paper, figure, tmp_path, monkeypatch):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", figure])
    runpy.run_path(script(paper), run_name="__main__")
    [written] = (tmp_path / "figures").iterdir()
    assert written.name == f"{paper}-{figure}.png" and written.stat().st_size > 20_000
    monkeypatch.setattr(sys, "argv", ["", "0"])
    with pytest.raises(SystemExit, match="There is no figure 0"):
        runpy.run_path(script(paper), run_name="__main__")


def test_the_gallery_shows_every_figure():
    drawn = {
        f"{paper}-{name}.png" for paper in [*PAPERS, "crowded"] for name in runpy.run_path(script(paper))["FIGURES"]
    }
    assert set(re.findall(r"images/([\w-]+\.png)", (ROOT / "docs/gallery.md").read_text("utf-8"))) == drawn
    assert all((ROOT / "docs/images" / name).exists() for name in drawn)
