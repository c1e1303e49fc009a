import numpy as np
import pytest
from pytest import approx
from specimens import CUSP, HOPF

import bifatlas as ba

LOGISTIC = ba.Model("x[n+1] = r*x[n]*(1 - x[n]); r = 3", bounds={"x": (0, 1)})


def test_the_logistic_maps_exponents_have_their_closed_forms():
    found = ba.orbit_diagram(LOGISTIC, {"r": (2.4, 4)}, values=3)
    assert found.values == approx([2.4, 3.2, 4])
    assert found.exponents[:2] == approx([np.log(0.4), np.log(4 + 2 * 3.2 - 3.2**2) / 2])
    assert found.exponents[2] == approx(np.log(2), abs=0.005)
    assert [len(each) for each in found.samples[:2]] == [1, 2] and np.ptp(found.samples[2]) > 0.99


def test_coexisting_attractors_both_show():
    found = ba.orbit_diagram(CUSP, {"a": (-0.6, 0.6)}, values=25)
    x = np.vstack(found.samples)[:, 0]
    assert found.values + 0.75 * x - x**3 == approx(0, abs=1e-5)
    assert found.exponents == approx(0.75 - 3 * x**2, abs=1e-3)
    values, counts = np.unique(found.values, return_counts=True)
    assert set(counts[abs(values) < 0.24]) == {2} and set(counts[abs(values) > 0.26]) == {1}


def test_a_flow_is_sampled_at_its_maxima():
    table = ba.orbit_diagram(HOPF, {"p": (0.25, 1)}, values=4, variable="y").table("solutions")
    assert table["y"] == approx(np.sqrt(table["p"]), abs=2e-3) and table["x"] == approx(0, abs=5e-3)
    assert set(table["p"]) == {0.25, 0.5, 0.75, 1}


def test_a_forced_model_is_sampled_once_a_period():
    found = ba.orbit_diagram(ba.Model("x' = cos(w*t) - x; w = 1"), {"w": (1, 3)}, values=3)
    assert np.vstack(found.samples)[:, 0] == approx(1 / (1 + found.values**2), abs=1e-4)
    assert found.exponents == approx(-1, abs=1e-2)


def test_if_every_orbit_escapes_it_says_so():
    found = ba.orbit_diagram(ba.Model("x[n+1] = x^2 + c; c = 1"), {"c": (1, 2)}, values=3)
    assert not found.samples and [doubt.kind for doubt in found.unresolved] == [ba.Doubt.ORBIT]


@pytest.mark.parametrize(("options", "message"), [({"values": 1}, "whole number from 2"), ({"variable": "y"}, "'y'")])
def test_bad_options_are_named(options, message):
    with pytest.raises(ba.BifatlasError, match=message):
        ba.orbit_diagram(LOGISTIC, {"r": (3, 4)}, **options)
