"""Files of format 3, as users have them. Every release must pass these tests, and must not write the files anew."""

import numpy as np
import pytest
from pytest import approx
from specimens import DATA

import bifatlas as ba

FOLDER = DATA / "format-3"


@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_every_file_opens_and_reports(path):
    result = ba.load(path)
    assert type(result).__name__.lower() in repr(result).lower().replace(" ", "")


def test_a_map_stays_one():
    diagram = ba.load(FOLDER / "map.bifatlas")
    [flip] = diagram.points
    assert (diagram.order, flip.criticality) == (6, "supercritical")
    [cycle] = ba.follow(flip, {"r": (2.5, 3.3)}).at({"r": 3.2})
    assert (cycle.period, cycle.multipliers) == (2, approx([0.16]))


def test_a_stated_period_still_follows_its_parameter():
    [cycle] = ba.load(FOLDER / "forced.bifatlas").branches[0].at({"T": 1.5})
    assert (cycle.period, cycle.orbit(0)["x"]) == approx((1.5, 1.5 / (1 - np.exp(-1.5)) - 1))


def test_a_rotation_still_winds():
    [cycle] = ba.load(FOLDER / "angle.bifatlas").cycles
    assert (cycle.winding, cycle.period) == ({"x": 1}, approx(2 * np.pi / np.sqrt(3)))


def test_an_orbit_diagram_keeps_its_points():
    found = ba.load(FOLDER / "orbits.bifatlas")
    assert (found.values[0], found.samples[0][0, 0], found.exponents[0]) == approx((2.5, 0.6, np.log(0.5)))


def test_a_forcing_of_no_amplitude_is_still_one():
    """This file was written by the last commit of format 3."""
    [cycle] = ba.load(DATA / "silent-forcing-3.bifatlas").cycles
    assert (cycle.order, cycle.period, cycle.multipliers) == (
        1,
        approx(2 * np.pi),
        approx([np.exp(-2 * np.pi)], rel=1e-4),
    )
