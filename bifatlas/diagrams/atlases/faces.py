"""Cutting the unit square along polylines."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import shapely

from bifatlas.arrays import Array
from bifatlas.continuation.tolerances import ORBITS

RESOLUTION = ORBITS  # curves closer than this are coincident: their polylines cannot tell them apart
BLUR = 10 * RESOLUTION  # two polylines of one curve stay within this of each other
_GRID = 1e-10  # on which vertices are snapped, so that lines that meet are noded exactly
REACH = 3e-3  # a loose end this near another curve is joined to it
SQUARE = shapely.box(0, 0, 1, 1)
_NOTICEABLE = 0.02  # the length over which two lines must run together to count as coincident
# Where chords cross a face, and where probes lie on each. They are not round, as symmetry makes the middle special.
_CHORDS, _ALONG_CHORDS = (np.arange(13) + 0.48) / 13, [0.4987, 0.031, 0.968]


class Face(NamedTuple):
    """A polygon, and points spread over it. The first is the one that lies deepest inside."""

    polygon: shapely.Polygon
    probes: Array

    @property
    def thin(self) -> bool:
        """Whether the face may be no more than the error of two polylines."""
        return bool(self.polygon.boundary.distance(shapely.Point(self.probes[0])) < BLUR)


def cut(lines: list[shapely.LineString], most_probes: int) -> list[Face]:
    """The faces into which the lines cut the square, largest first. Slivers below the resolution go to a neighbour."""
    kept: list[shapely.LineString] = []
    for line in sorted(lines, key=lambda line: -line.length):
        if not any(shapely.dwithin(_marks(line, 50), other, RESOLUTION).all() for other in kept):
            kept.append(line)
    edges = [SQUARE.exterior, *kept, *_bridges(kept)]
    network = shapely.intersection(shapely.union_all(edges, grid_size=_GRID), SQUARE, grid_size=_GRID)
    faces = [Face(p, probes(p, most_probes)) for p in shapely.polygonize(shapely.get_parts(network)).geoms]
    slivers, faces = [f.polygon for f in faces if not len(f.probes)], [f for f in faces if len(f.probes)]
    homes = (
        shapely.STRtree([face.polygon for face in faces]).nearest(shapely.point_on_surface(slivers)) if slivers else []
    )
    for i in set(homes):
        parts = [faces[i].polygon, *(sliver for sliver, home in zip(slivers, homes) if home == i)]
        faces[i] = faces[i]._replace(polygon=shapely.union_all(parts, grid_size=_GRID))
    return sorted(faces, key=lambda face: -face.polygon.area)


def _marks(line: shapely.Geometry, count: int) -> Array:
    return np.asarray(shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True))


def _bridges(lines: list[shapely.LineString]) -> Iterator[shapely.LineString]:
    """Links from loose ends to the curves that they end on. Continuation stops just short of a singular meeting."""
    for line in lines:
        points = shapely.get_coordinates(line)
        way = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        for end, far in ((points[0], points[way > 5 * REACH]), (points[-1], points[way < way[-1] - 5 * REACH])):
            others = [SQUARE.exterior, *(other for other in lines if other is not line)]
            others += [shapely.LineString(far)] if len(far) > 1 else []
            bridge = min(shapely.shortest_line(shapely.Point(end), others), key=lambda link: link.length)
            if 0 < bridge.length < REACH:
                yield bridge


def probes(polygon: shapely.Polygon, most: int) -> Array:
    """The deepest point found on a mesh of chords, then others as far apart as can be; none for a sliver."""
    left, bottom, right, top = polygon.bounds
    rulers = [[(x, bottom - 1), (x, top + 1)] for x in left + _CHORDS * (right - left)]
    rulers += [[(left - 1, y), (right + 1, y)] for y in bottom + _CHORDS * (top - bottom)]
    chords = shapely.get_parts(shapely.intersection(shapely.linestrings(rulers), polygon))
    chords = chords[shapely.length(chords) > 0]
    points = shapely.line_interpolate_point(chords[:, None], _ALONG_CHORDS, normalized=True).ravel()
    depths = shapely.distance(points, polygon.boundary)
    if not len(depths) or depths.max() < RESOLUTION / 2:
        return np.zeros((0, 2))
    chosen = [shapely.get_coordinates(points[depths.argmax()])[0]]
    places = shapely.get_coordinates(points[depths > min(20 * RESOLUTION, max(depths.max() / 2, 3 * RESOLUTION))])
    for _ in range(min(most - 1, int(1 + most * polygon.length / 3), len(places))):
        chosen.append(places[np.linalg.norm(places[:, None] - chosen, axis=2).min(axis=1).argmax()])
    return np.array(chosen)


def shared(first: shapely.Geometry, second: shapely.Geometry) -> shapely.Geometry:
    """The common border of two faces."""
    if not first.envelope.intersects(second.envelope):
        return shapely.MultiLineString()
    parts = shapely.get_parts(shapely.intersection(first.boundary, second.boundary, grid_size=_GRID))
    return shapely.line_merge(shapely.multilinestrings(parts[shapely.length(parts) > 0]))


def borders(faces: list[Face], lines: list[shapely.LineString]) -> Iterator[tuple[int, int, list[int], Array]]:
    """Each two faces that touch, the lines that run between them, and a point of their border."""
    for i, j in combinations(range(len(faces)), 2):
        border = shared(faces[i].polygon, faces[j].polygon)
        if border.length > 10 * RESOLUTION:
            marks = _marks(border, 9)
            gaps = np.array([shapely.distance(marks, line) for line in lines])
            along = np.flatnonzero((gaps <= gaps.min(axis=0) + RESOLUTION).sum(axis=1) > 2).tolist()
            # A border of sliver's length, where tangent curves meet, does not make two faces neighbours.
            if border.length > 3 * REACH or (gaps < 3 * RESOLUTION).sum(axis=0).max() == 1 or len(faces) == 2:
                yield i, j, along or [int(gaps.sum(axis=1).argmin())], shapely.get_coordinates(marks[4])[0]


def coincidences(lines: list[shapely.LineString]) -> Iterator[tuple[int, int, Array]]:
    """Each two lines that run together for a noticeable way and never part, and a point where they do.

    Lines that part have a face between them, which the audit looks into. The rest is only that face's thin tail.
    """
    for i, j in combinations(range(len(lines)), 2):
        marks = _marks(lines[i], 100)
        together = marks[shapely.dwithin(marks, lines[j], RESOLUTION)]
        if len(together) > 1 and len(together) / 100 * lines[i].length > _NOTICEABLE and not _part(marks, lines[j]):
            yield i, j, shapely.get_coordinates(together[len(together) // 2])[0]


def _part(marks: Array, line: shapely.LineString) -> bool:
    """Whether some of these points lie clearly beside a line, and not just beyond its ends."""
    beside = np.abs(shapely.line_locate_point(line, marks, normalized=True) - 0.5) < 0.5
    return bool(np.any(beside & (shapely.distance(marks, line) > BLUR)))
