"""A failure or a budget costs one task, and says so. The rest of the result stands."""

import importlib

import numpy as np
import pytest
from constructed import R2, rotation

import bifatlas as ba
from bifatlas.continuation.orbits.cycles import Cycles

MODEL = ba.Model(rotation(f"p - {R2}"), {"p": 0.5})
WINDOW = {"p": (-1, 1)}


@pytest.mark.parametrize("error", [ZeroDivisionError, np.linalg.LinAlgError, ValueError])
def test_a_branch_that_breaks_down_keeps_its_start_and_loses_no_other(monkeypatch, error):
    usual = Cycles.orbit

    def orbit(self, step):
        if step.u[-1] > 0.5:
            raise error("made to fail")
        return usual(self, step)

    monkeypatch.setattr(Cycles, "orbit", orbit)
    found = ba.diagram(MODEL, WINDOW)
    assert found.branches[0].endings == (ba.Ending.WINDOW,) * 2
    assert found.branches[1].at({"p": 0.01})[0].orbit.maximum["x"] == pytest.approx(0.1)
    assert {doubt.kind for doubt in found.unresolved} == {ba.Doubt.FAILURE}
    assert all("made to fail" in doubt.reason and 0 < doubt.parameters["p"] <= 1 for doubt in found.unresolved)


def test_an_error_in_a_users_own_test_function_reaches_them():
    [hopf] = ba.diagram(MODEL, WINDOW).points
    with pytest.raises(ZeroDivisionError):
        ba.follow(hopf, WINDOW, tests={"mine": lambda cycle: 1 / (cycle.parameters["p"] < 0.5)})


def test_work_is_counted_so_a_budget_ends_the_same_way_each_time(monkeypatch):
    monkeypatch.setattr(importlib.import_module("bifatlas.diagrams.branches.diagram"), "WORK", 0.004)
    first, second = (ba.diagram(MODEL, WINDOW) for _ in range(2))
    assert first.unresolved == second.unresolved
    assert {doubt.kind for doubt in first.unresolved} == {ba.Doubt.BUDGET}
    assert all("p" in doubt.parameters for doubt in first.unresolved)


def test_a_doubt_can_still_be_made_without_a_kind():
    assert ba.Unresolved("Why?", {"p": 1}).kind == ba.Doubt.OTHER == "other"
