"""Files of format 4, as users have them. Every release must pass these tests, and must not write the files anew."""

import pytest
from specimens import DATA

import bifatlas as ba

FOLDER = DATA / "format-4"


@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_every_file_opens_and_reports(path):
    result = ba.load(path)
    assert type(result).__name__.lower() in repr(result).lower().replace(" ", "")


def test_a_total_is_still_the_axis_and_values_still_follow():
    diagram = ba.load(FOLDER / "total.bifatlas")
    [found] = diagram.branches[0].at({"A_total": 1.5})
    assert found.state == pytest.approx({"A": 0.5, "B": 1})
    assert diagram.model.with_parameters(h=2).parameters["k"] == 4
    assert [*diagram.model.auxiliary] == ["flux"] and "after the stimulus" in diagram.notices[0]
