"""Protocols and events. The files in tests/data/files have their results in closed form."""

import math
from pathlib import Path

import pytest

import bifatlas as ba
from bifatlas.systems.readers import xppaut
from bifatlas.systems.reading import model_of

FILES = Path(__file__).parents[1] / "data" / "files"


def read(text):
    return model_of(xppaut.read(text.replace("|", "\n")))


@pytest.mark.parametrize(
    ("name", "state", "notice"),
    [
        ("pulse.ode", {"v": 0.5}, "system after the stimulus"),
        ("step.ode", {"v": 2}, "system after the stimulus"),
        ("silent-forcing.ode", {"x": 1}, ""),
        ("noise.ode", {"x": 2}, "noise is left out"),
        ("zero-power.ode", {"x": 1}, ""),
        ("timed-switch.ode", {"x": 3}, "system after the timed switch"),
        ("prose.ode", {"x": 2, "y": 2}, "Line 4: 'the second state follows the first' is neither"),
        ("constant-species.xml", {"cell": 2, "A": 0.5}, ""),
    ],
)
def test_each_kind_of_file_has_its_equilibrium_and_its_notice(name, state, notice, tmp_path):
    ba.portrait(ba.read_model(FILES / name)).save(tmp_path / "a.bifatlas")
    found = ba.load(tmp_path / "a.bifatlas")
    assert [each.state for each in found.equilibria] == [pytest.approx(state)]
    assert not (found.cycles or found.unresolved)
    assert [notice in each for each in found.notices if "Only positive" not in each] == [True] * bool(notice)


def test_a_reset_is_refused_by_feature_and_line():
    with pytest.raises(ba.ModelError, match=r"Line 4: .*reset at a threshold"):
        ba.read_model(FILES / "reset.ode")


@pytest.mark.parametrize(
    ("events", "drive"),
    [
        ("global 1 t-9 {a=5}|global 1 t/2-2 {a=7}", 5),
        ("global 0 t {a=2}", 2),
        ("global 1 t-2*pi {a=2}|global 1 t-sqrt(50) {a=3}", 3),
        ("global 1{t-3} {a=2}", 2),
        ("global 1 t {a=2}", 2),
        ("global -1 t-5 {a=2}", 1),
        ("global -1 {5-t} {a=2}", 2),
        ("global 1 t+5 {a=2}", 1),
        ("global 1 t-1 {a=a+1}|global 1 t-2 {a=3*a}", 6),
        ("global 1 t-4 {a=t}", 4),
        ("global 1 t-2 {a=x}", 1 - math.exp(-2)),
    ],
)
def test_timed_events_act_in_order(events, drive):
    assert read(f"par a=1|x'=a-x|{events}").parameters["a"] == pytest.approx(drive, rel=1e-8)


def test_a_parameter_that_is_switched_to_another_follows_it_until_it_is_set():
    model = read("par i=0, hold=2|x'=i-x|global 1 t-9 {i=hold}")
    assert model.with_parameters(hold=3).rhs({"x": 0}) == [3]
    assert model.with_parameters(i=5).with_parameters(hold=3).rhs({"x": 0}) == [5]


def test_a_state_that_stands_still_keeps_the_value_that_it_is_given_last():
    [found] = ba.portrait(read("x'=z-x|z'=0|global 1 t-1 {z=9}|global 1 t-2 {z=4}")).equilibria
    assert found.state == pytest.approx({"x": 4, "z": 4})


def test_a_stopwatch_is_left_out_with_a_notice():
    model = read("x'=1-x|watch'=1|lap'=0|global 1 x-.5 {lap=watch;watch=0}")
    assert model.variables == ("x", "lap") and "watch" in model.notices[0]


@pytest.mark.parametrize(
    "text",
    [
        "x'=a-x|global 1 x-1 {a=0}",
        "x'=s-x|s'=-s|global 1 x-1 {s=1}",
        "x'=-x|v'=a|global 1 v-1 {v=0}",
        "x'=-x|y'=x|global 1 x-1 {y=0}",
    ],
)
def test_an_event_that_is_part_of_the_dynamics_is_refused(text):
    with pytest.raises(ba.ModelError, match="at a threshold"):
        read("par a=2|" + text)
