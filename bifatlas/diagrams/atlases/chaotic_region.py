"""From a survey of chaos to one region: the faces that it takes, and what is said of it.

Where curves bound it, the region has their exact border. A crisis draws no curve, so there it has the survey's.
"""

from collections.abc import Callable

import numpy as np
import shapely

from bifatlas.continuation.bifurcations.kinds import Kind
from bifatlas.continuation.doubts import Doubt, Unresolved
from bifatlas.diagrams.atlases.chaos import CELL
from bifatlas.diagrams.atlases.curves import Curves
from bifatlas.diagrams.atlases.faces import BLUR, Face, well_within
from bifatlas.diagrams.portraits.portrait import find_portrait
from bifatlas.diagrams.results import Portrait

_MOSTLY = 0.5  # of a face's area
_MARGIN = 1.2 * CELL  # from the last chaotic place, within which the survey cannot tell
_CASCADE = 4 * CELL  # from chaos, within which a line's last doubling is taken to be of the cascade that leads there
_CRUMB = CELL**2 / 2  # the area of a face beside chaos that is not worth an audit of its own
_EFFORT = 0.5  # of the region's portrait
# The doubts that a cascade or chaos explains, if they lie within it.
_EXPLAINED = {Doubt.ATTRACTOR, Doubt.CASCADE, Doubt.ORBIT, Doubt.MISMATCH, Doubt.COINCIDENCE, Doubt.STABILITY}
_EXPLAINED |= {Doubt.BUDGET, Doubt.START, Doubt.STALL}


def cut_round(
    found: Curves, faces: list[Face], cut_further: Callable[[list[shapely.LineString]], list[Face]]
) -> tuple[list[Face], list[shapely.LineString], set[int]]:
    """The faces; the further lines that part chaos from the rest of a face; and the faces that are chaotic."""
    survey = found.chaos
    if not survey.found:
        return faces, [], set()
    surroundings, loose = survey.cloud.buffer(_MARGIN), found.loose_ends()
    outskirts = surroundings.buffer(_MARGIN)
    parts, outline = [], list[shapely.LineString]()
    touched = [face.polygon for face in faces if face.polygon.intersects(surroundings)]
    for polygon in (face.polygon for face in faces if shapely.intersects(face.polygon, touched).any()):
        # Curves that could not be followed to their end are taken to belong to the chaos beside them.
        ragged = shapely.multipoints(loose[well_within(polygon, loose)]).convex_hull
        core = polygon.intersection(survey.cloud)
        own = (core.union(ragged) if survey.holds(polygon) else ragged).buffer(_MARGIN)
        # A tongue widens towards chaos, so most of its area says nothing of its tip.
        reaches_out = found.field.clocked and not outskirts.contains(polygon)
        if max(core.area, polygon.intersection(own).area) > _MOSTLY * polygon.area and not reaches_out:
            parts.append(polygon)
        elif not own.is_empty:
            parts.append(polygon.intersection(own))
            pieces = shapely.get_parts(shapely.intersection(own.boundary, polygon))
            outline += [
                *shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces[shapely.length(pieces) > 0])))
            ]
    faces, region = cut_further(outline) if outline else faces, shapely.union_all(parts)
    near = surroundings.union(region)
    crumbs = {i for i, face in enumerate(faces) if face.polygon.area < _CRUMB and face.polygon.intersects(near)}
    return (
        faces,
        outline,
        crumbs | {i for i, face in enumerate(faces) if shapely.intersects_xy(region, *face.probes[0])},
    )


def with_fringe(found: Curves, chaotic: set[int], faces: list[Face], doubted: set[int]) -> set[int]:
    """Add the faces in doubt that border on chaos and are smaller than it. They are its cascades and its windows.

    A resonance tongue borders on it too, but reaches far away.
    """
    if found.field.clocked:
        near = found.chaos.cloud.buffer(_CASCADE)
        doubted = {i for i in doubted if near.contains(faces[i].polygon)}
    most, chaotic = sum(faces[i].polygon.area for i in chaotic), set(chaotic)
    waiting, fringe = list(chaotic), {i for i in doubted if faces[i].polygon.area < most}
    while waiting:
        polygon = faces[waiting.pop()].polygon
        touching = sorted(i for i in fringe - chaotic if polygon.intersects(faces[i].polygon))
        chaotic, waiting = chaotic.union(touching), waiting + touching
    return chaotic


def describe_chaos(found: Curves, square: shapely.Geometry) -> tuple[Portrait, str, list[Unresolved]]:
    """The portrait at the most chaotic place of the region, its words, and the one doubt that it leaves."""
    survey = found.chaos.found
    place = max(survey, key=lambda each: survey[each].exponent)
    where = found.where(np.array(place))
    portrait = find_portrait(found.field.section(where), "connections", effort=_EFFORT, starts=[survey[place].state])
    doubling = any(
        curve.kind == Kind.PD and square.dwithin(line, CELL) for curve, line in zip(found.curves, found.lines)
    )
    reason = (
        f"Orbits are chaotic in a region, with Lyapunov exponents of up to {survey[place].exponent:.2g}. Its periodic "
        "windows are not resolved, and curves of unstable cycles are left out."
    )
    return (
        portrait,
        "period-doubling cascade and chaos" if doubling else "chaos",
        [Unresolved(reason, where, Doubt.CASCADE)],
    )


def outside(found: Curves, square: shapely.Geometry, doubts: list[Unresolved]) -> list[Unresolved]:
    """The doubts, without those that the region's own stands for."""

    def explained(doubt: Unresolved) -> bool:
        placed = doubt.kind in _EXPLAINED and doubt.parameters.keys() >= set(found.field.free)
        reach = _CASCADE if doubt.kind == Doubt.CASCADE else BLUR
        return placed and bool(square.dwithin(shapely.Point(found.place(doubt.parameters)), reach))

    return [doubt for doubt in doubts if not explained(doubt)]
