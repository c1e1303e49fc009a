"""Files of format 2, as users have them. Every release must pass these tests, and must not write the files anew."""

import numpy as np
import pytest
from specimens import DATA

import bifatlas as ba

FOLDER = DATA / "format-2"


@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_every_file_opens_and_reports(path):
    result = ba.load(path)
    assert type(result).__name__ in repr(result)


def test_final_states_keep_their_notice_their_doubt_and_their_meaning():
    diagram = ba.load(FOLDER / "final.bifatlas")
    assert [doubt.kind for doubt in diagram.unresolved] == [ba.Doubt.CONTINUUM]
    assert "positive values of S, I" in diagram.notices[0]
    [[end]] = [branch.at({"b": 1.7}) for branch in diagram.branches if not branch.isolated]
    assert np.log(end.state["S"] / 0.99) == pytest.approx(1.7 * (end.state["S"] - 1), rel=1e-6)


def test_estimated_bounds_still_limit_nothing():
    diagram = ba.load(FOLDER / "corner.bifatlas")
    [branch], [corner] = diagram.branches, diagram.points
    assert (corner.kind, branch.endings) == ("BC", (ba.Ending.INFINITY,) * 2)
    assert diagram.model.bounds["x"][1] < 999
    assert sorted(e.state["x"] for e in branch.at({"p": 0.999})) == pytest.approx([-999, 999])


def test_a_users_own_kind_keeps_its_words():
    atlas = ba.load(FOLDER / "custom.bifatlas")
    [curve], [(_, _, [border])] = atlas.curves, atlas.adjacency.edges(data="kinds")
    assert (curve.kind, border.description, curve.kind.sides) == ("HALF", "x is ½", ("low", "high"))
    assert curve.path.sum(axis=1) == pytest.approx(0.5)
