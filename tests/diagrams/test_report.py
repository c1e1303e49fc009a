from dataclasses import replace

import bifatlas as ba

SQUARE = {"x": (-2, 2), "y": (-2, 2)}
HOPF = ba.Model({"x": "x*(p - x^2 - y^2) - y", "y": "y*(p - x^2 - y^2) + x"}, {"p": 1}, SQUARE, name="hopf")


def rows(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def test_a_portrait():
    found = rows(portrait := ba.portrait(HOPF))
    assert found[:3] == ["Portrait of hopf", "Parameters: p = 1", "Bounds: -2 ≤ x ≤ 2, -2 ≤ y ≤ 2"]
    assert any(row.startswith("E1") and row.endswith("unstable focus 1 ± 1i") for row in found)
    assert "C1 stable 6.2831853 -1 to 1 -1 to 1" in found
    assert "Equilibria (proven complete within the bounds)" in found and found[-1] == "Unresolved: none"
    doubtful = rows(replace(portrait, proven=False, unresolved=[ba.Unresolved("Why.", {"p": 2})]))
    assert "Equilibria (from a heuristic search)" in doubtful and doubtful[-2:] == ["Unresolved", "Why. (at p=2)"]


def test_beyond_the_plane_the_list_of_cycles_is_not_claimed_complete():
    solid = ba.portrait(ba.Model({**HOPF.equations, "z": "-z"}, HOPF.parameters, SQUARE | {"z": (-1, 1)}))
    for text in (repr(solid), solid._repr_html_()):
        assert "may miss unstable ones" in text and "proven complete" in text and "-1 ≤ z ≤ 1" in text
    assert "Cycles" in rows(ba.portrait(HOPF))


def test_separatrices():
    well = ba.Model({"x": "x - x^3", "y": "-y"}, bounds=SQUARE)
    assert {"E2 outside, outside E1, E3", "E2 outside, outside E3, E1"} & set(rows(ba.portrait(well)))


def test_a_diagram_and_its_branches():
    diagram = ba.diagram(HOPF.with_parameters(p=0), {"p": (-1, 2)})
    assert any(row.startswith("H Hopf") and row.endswith("omega = 1, l1 = -2, supercritical") for row in rows(diagram))
    assert any("cycles stable" in row and "Hopf point" in row and "window (2)" in row for row in rows(diagram))
    assert repr(diagram.branches[0]) == (
        "Branch(equilibria, partly stable; p -1 to 2; points: H; ends: edge of the window, edge of the window)"
    )


def test_an_atlas_and_its_curves():
    atlas = ba.atlas(ba.Model({"x": "a - b - x^2"}, {"a": 0, "b": 0}, {"x": (-3, 3)}), {"a": (0, 1), "b": (0.2, 0.8)})
    for region, other in zip(atlas.regions, atlas.regions[::-1], strict=True):
        assert any(row.endswith(f"{other.label} (LP) {region.description}") for row in rows(atlas))
    assert repr(atlas.curves[0]).startswith("Curve(LP; a 0.2 to 0.8, b 0.2 to 0.8; points: none;")


def test_a_name_sends_no_control_codes():
    assert "\x1b" not in repr(ba.portrait(ba.Model({"x": "-x"}, bounds={"x": (-1, 1)}, name="\x1b[2Jclear")))
