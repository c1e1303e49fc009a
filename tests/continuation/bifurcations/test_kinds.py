"""Kinds of a user's own, against closed forms; and the table of those that are built in."""

import pickle
from math import nan, pi, sqrt

import numpy as np
import pytest
from constructed import R2, boxed, rotation
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx

import bifatlas as ba
from bifatlas.continuation.bifurcations.kinds import BIFURCATIONS
from bifatlas.diagrams.files.fingerprint import fingerprint

SQUARE = {"p": (-1, 1), "q": (-1, 1)}
LINEAR = ba.Model({"x": "p - x", "y": "q - y"}, {"p": 0, "q": 0})  # rests at (p, q)


def height(equilibrium):
    return equilibrium.state["x"] - 0.5


HALF = ba.CustomKind("HALF", "x is one half", height)


def circle(x, y, radius):
    return ba.CustomKind("O", "on a circle", lambda e: (e.state["x"] - x) ** 2 + (e.state["y"] - y) ** 2 - radius**2)


def test_every_kind_has_a_row_and_every_offspring_a_defining_system():
    assert BIFURCATIONS.keys() == set(ba.Kind)
    born = {kind for row in BIFURCATIONS.values() for kind in row.offspring}
    assert [kind for kind in born if not (BIFURCATIONS[kind].equilibria or BIFURCATIONS[kind].cycles)] == ["HOM"]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-0.4, 0.4), st.floats(-0.4, 0.4), st.floats(0.3, 0.5))
def test_a_closed_curve_cuts_out_a_region(x, y, radius):
    atlas = ba.atlas(LINEAR, SQUARE, kinds=[circle(x, y, radius)])
    [curve], inside = atlas.curves, atlas.region_at({"p": x, "q": y})
    assert (curve.endings, atlas.unresolved) == ((ba.Ending.CLOSED,) * 2, [])
    assert inside.polygon.area == approx(pi * radius**2, rel=1e-5)
    assert inside.description == "a stable equilibrium; O < 0 at E1"
    assert [point.parameters["q"] for point in curve.at({"p": x})] in (
        approx([y - radius, y + radius], abs=1e-8),
        approx([y + radius, y - radius], abs=1e-8),
    )


def test_the_audit_finds_a_curve_that_misses_every_scanned_line():
    atlas = ba.atlas(LINEAR, SQUARE, kinds=[circle(0, 0, 0.25)])
    assert sorted(region.polygon.area for region in atlas.regions) == approx([pi / 16, 4 - pi / 16], rel=1e-5)


def test_a_test_that_jumps_leaves_a_doubt_and_no_curve():
    jump = ba.CustomKind("J", "a jump", lambda e: 1.0 if e.state["x"] > 0.2 else -1.0)
    atlas = ba.atlas(LINEAR, SQUARE, kinds=[jump])
    assert not atlas.curves and {doubt.kind for doubt in atlas.unresolved} == {ba.Doubt.MISMATCH}


def test_a_curve_goes_round_a_fold_and_joins_the_built_in_ones():
    # x = ½ on the line p = 1/8 - q/2, which touches the fold curve at q = ¾.
    atlas = ba.atlas(boxed({"x": "p + q*x - x^3"}, 3, p=0, q=0), SQUARE, "equilibria", kinds=[HALF])
    [curve] = [curve for curve in atlas.curves if curve.kind == "HALF"]
    assert curve.path @ [1, 0.5] == approx(1 / 8)
    assert (len(atlas.regions), atlas.unresolved) == (5, [])


def test_a_kind_of_cycles():
    # The cycle has radius √p and period 2π/(2 + q + p).
    model = boxed(rotation(f"p - {R2}", f"2 + q + {R2}"), p=0.5, q=-0.25)
    slow = ba.CustomKind("T", "the period is π", lambda cycle: cycle.period - pi, "cycles", ("fast", "slow"))
    points = ba.diagram(model, {"p": (-1, 1)}, kinds=[slow]).points
    assert {point.kind: point.parameters["p"] for point in points} == approx({"H": 0, "T": 0.25}, abs=1e-6)
    atlas = ba.atlas(model, {"p": (-1, 1), "q": (-0.8, 0.5)}, kinds=[slow])
    [curve] = [curve for curve in atlas.curves if curve.kind is slow]
    assert curve.path.sum(axis=1) == approx(0, abs=1e-6)
    assert sorted(region.polygon.area for region in atlas.regions) == approx([0.32, 0.98, 1.3], abs=1e-5)
    assert atlas.region_at({"p": 0.1, "q": -0.5}).description.endswith("; slow at C1")
    assert not atlas.unresolved


def test_a_curve_ends_where_its_test_stops_applying():
    # The trace is -x, so saddles are neutral on p = 0 < q, and Hopf points lie on the rest of that line.
    model = ba.Model({"x": "y", "y": "p + q*x + x^2 - x*y"}, {"p": 0, "q": 0})
    kind = ba.CustomKind("N", "neutral", lambda e: e.eigenvalues.sum().real if e.stability == "saddle" else nan)
    atlas = ba.atlas(model, {"p": (-0.5, 0.4), "q": (-1, 0.5)}, kinds=[kind])
    [curve] = [curve for curve in atlas.curves if curve.kind is kind]
    assert set(curve.endings) == {ba.Ending.RULE, ba.Ending.WINDOW}
    assert [curve.path.min(axis=0), curve.path.max(axis=0)] == approx(np.array([[0, 0], [0, 0.5]]), abs=1e-5)
    assert (len(atlas.regions), atlas.unresolved) == (5, [])


def test_a_curve_of_cycles_does_too():
    model = boxed(rotation(f"p - {R2}", f"2 + q + {R2}"), p=0.5, q=-0.25)
    kind = ba.CustomKind("T", "", lambda cycle: cycle.period - pi if cycle.parameters["p"] < 0.6 else nan, "cycles")
    curve = ba.follow(ba.diagram(model, {"p": (-1, 1)}, kinds=[kind]).points[-1], {"p": (0.1, 1), "q": (-1, 1)})
    assert (set(curve.endings), curve.unresolved) == ({ba.Ending.RULE, ba.Ending.WINDOW}, [])
    assert curve.path[:, 0].max() == approx(0.6, abs=1e-5)


def test_a_curve_ends_on_an_axis():
    # Coexistence has x = p and y = 1 - p, so the curve y = q ends on the branch point at p = 1.
    model = ba.Model({"x": "x*(1 - x - y)", "y": "y*(x - p)"}, {"p": 0.5, "q": 0.5})
    kind = ba.CustomKind("Y", "y is q", lambda e: e.state["y"] - e.parameters["q"] if e.state["y"] > 0 else nan)
    atlas = ba.atlas(model, {"p": (0.6, 1.4), "q": (-0.3, 0.5)}, kinds=[kind])
    assert sorted(region.polygon.area for region in atlas.regions) == approx([0.12, 0.2, 0.32], abs=1e-5)
    assert not atlas.unresolved


def test_follow_continues_a_point_and_a_file_keeps_all_but_the_test(tmp_path):
    [point] = ba.diagram(LINEAR, {"p": (-1, 1)}, kinds=[circle(0, 0, 1 / sqrt(2))]).points[:1]
    curve = ba.follow(point, SQUARE)
    assert np.hypot(*curve.path.T) == approx(1 / sqrt(2), abs=1e-6)
    curve.save(tmp_path / "a.bifatlas")
    loaded = ba.load(tmp_path / "a.bifatlas")
    assert (repr(loaded), loaded.kind.description) == (repr(curve), "on a circle")
    with pytest.raises(ba.InputError, match="lost its test"):
        loaded.at({"p": 0.1})
    assert len(ba.follow(ba.Point(point.kind, loaded.solutions[3]), SQUARE).at({"p": 0.1})) == 2


def test_its_words_stay_text(tmp_path):
    kind = ba.CustomKind("K", r"<script>$\bad$", height, sides=("<b>low</b>", "$high"))
    atlas = ba.atlas(LINEAR, SQUARE, kinds=[kind])
    for extension in ("html", "png", "tex", "json", "csv"):
        atlas.save(tmp_path / f"a.{extension}")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<script>$" not in page and "<b>low" not in page and "&lt;b&gt;low" in page
    assert r"K: <script>$\bad$" in [text.get_text() for text in atlas.plot(Figure().subplots()).get_legend().texts]


def test_it_can_be_sent_to_a_sweep_which_notices_another_test():
    copy = pickle.loads(pickle.dumps(HALF))
    assert (copy, copy.description, copy.test) == ("HALF", "x is one half", height)
    assert fingerprint(copy) == fingerprint(HALF) != fingerprint(ba.CustomKind("HALF", "x is one half", abs))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("H", "mine", height), "already a kind"),
        (("two words", "mine", height), "one word"),
        (("A", height, "mine"), "must be text"),
        (("A", "mine", 3), "must be a function"),
        (("A", "mine", height, "cycle"), '"equilibria" or of "cycles"'),
        (("A", "mine", height, "cycles", "ab"), "two phrases"),
    ],
)
def test_a_bad_kind_is_refused(arguments, complaint):
    with pytest.raises(ba.InputError, match=complaint):
        ba.CustomKind(*arguments)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"kinds": HALF}, "takes a list"),
        ({"kinds": ["LP"]}, "takes a list"),
        ({"kinds": [HALF, HALF]}, "Two of the kinds"),
        ({"kinds": [ba.CustomKind("A", "", height, "cycles")], "cycles": False}, "equilibria alone"),
        ({"kinds": [ba.CustomKind("A", "", lambda e: e.state["x"] > 0)]}, "real number"),
        ({"kinds": [ba.CustomKind("A", "", lambda e: sqrt(e.state["x"]))]}, "test of A raised ValueError.*p=-"),
    ],
)
def test_bad_kinds_get_an_error_that_names_the_cause(options, complaint):
    with pytest.raises(ba.InputError, match=complaint):
        ba.diagram(LINEAR, {"p": (-1, 1)}, **options)
