"""Basins of attraction in a planar view, as polygons of places.

Stable separatrices and unstable cycles cut the view into faces, and orbits from all over each face are followed. If
they disagree, the face holds some other boundary, such as an orbit into a degenerate point or one that grazes the
bounds. Bisection finds that orbit, and it becomes one more cut. A face that stays mixed is shaded from a grid,
or left unresolved.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import shapely

from bifatlas.arrays import Array
from bifatlas.diagrams.pictures.view import View
from bifatlas.diagrams.portraits.limit_sets import LimitSets
from bifatlas.diagrams.results import Limit

Fate = Limit | str
_CUT = 6e-4  # half the width of a cut: thinner than a line, but it closes the gap between an orbit's end and its limit
MOST_CUTS = 12
MOST_SQUARES = 2000


def basins(view: View, cuts: list[Array]) -> dict[Fate, Any]:
    """The part of the view whose orbits have each fate: one of the portrait's limits, or a word as in `Separatrix`."""
    portrait = view.portrait
    fates = LimitSets(view.field, list(portrait.equilibria), list(portrait.cycles), [])

    @cache
    def fate(x: float, y: float) -> Fate:
        limit = fates.follow(view.state(np.array([x, y])))[1]
        return limit if isinstance(limit, str) or limit in portrait.names else "unknown"

    frame = view.domain
    pieces: dict[Fate, list[Any]] = defaultdict(list)
    waiting, spare = _cut(frame, [piece for path in cuts for piece in view.pieces(path)]), MOST_CUTS
    while waiting:
        face = waiting.pop()
        probes = _probes(face)
        found = [fate(*probe) for probe in probes]
        if found.count("unknown") > len(found) / 10:
            pieces["unknown"].append(face)
        elif len(set(found)) == 1:
            pieces[found[0]].append(face)
        elif spare and "unknown" not in found and (pair := _straddling(face, probes, found)) is not None:
            spare -= 1
            near, far = pair
            kept = fate(*near)
            for _ in range(20):
                middle = (near + far) / 2
                near, far = (middle, far) if fate(*middle) == kept else (near, middle)
            orbits = view.orbit(near, -1, 400), view.orbit(near, 1, 400), view.orbit(far, 1, 400)
            waiting += _cut(face, [piece for path in orbits for piece in view.pieces(path)])
        else:
            for limit, part in _squares(face, fate).items():
                pieces[limit].append(part)
    return {limit: _widened(faces) & frame for limit, faces in pieces.items()}


def _widened(shapes: Any) -> Any:
    # A buffer can come out touching itself.
    wide = shapely.make_valid(shapely.buffer(shapes, _CUT, quad_segs=2), method="structure", keep_collapsed=False)
    return shapely.union_all(wide)


def _cut(face: Any, paths: list[Array]) -> list[Any]:
    blades = []
    for path in map(_coarse, paths):
        # An orbit that winds on to a cycle crosses its own buffer endlessly, so it is widened in short pieces.
        pieces = [shapely.LineString(path[i : i + 65]) for i in range(0, len(path) - 1, 64)]
        near = shapely.clip_by_rect(np.array(pieces, object), -0.1, -0.1, 1.1, 1.1)
        blades += list(shapely.simplify(near, _CUT / 4, preserve_topology=False))
    return [part for part in shapely.get_parts(face - _widened(np.array(blades, object))) if part.area > 2e-5]


def _coarse(path: Array) -> Array:
    """A path without steps too small to see: next to an equilibrium they underflow, which shapely cannot bear."""
    path = path[np.isfinite(path).all(axis=1)].round(5)
    return np.asarray(path[np.diff(path, axis=0, prepend=np.inf).any(axis=1)])


def _probes(face: Any) -> Array:
    """Points all over a face and round its rim, where a sliver of another basin would lie."""
    core = face.buffer(-4 * _CUT, quad_segs=1)
    if core.is_empty:
        return np.asarray(shapely.get_coordinates(shapely.maximum_inscribed_circle(face, _CUT))[:1])
    grid = (np.array(list(product(range(6), repeat=2))) + 0.5) / 6
    count = int(np.clip(8 * core.length, 4, 40))
    rim = shapely.line_interpolate_point(core.boundary, (np.arange(count) + 0.5) / count, normalized=True)
    corners = shapely.get_coordinates(core.convex_hull.simplify(0.03))
    return np.vstack((grid[shapely.contains_xy(core, *grid.T)], shapely.get_coordinates(rim), corners))


def _straddling(face: Any, probes: Array, found: list[Fate]) -> Array | None:
    """The closest two probes that differ in fate, and see each other within the face."""
    pairs = probes[[(i, j) for i, j in product(range(len(found)), repeat=2) if i < j and found[i] != found[j]]]
    segments = shapely.linestrings(pairs)
    distances = np.where(shapely.contains(face, segments), shapely.length(segments), np.inf)
    return pairs[distances.argmin()] if distances.min() < np.inf else None


def _squares(face: Any, fate: Callable[[float, float], Fate]) -> dict[Fate, Any]:
    """The face's parts by fate, from a grid that is refined where the corners of a square differ."""
    squares: dict[Fate, list[Any]] = defaultdict(list)
    waiting = [(i / 16, j / 16, 1 / 16) for i, j in product(range(16), repeat=2)]
    while waiting and sum(map(len, squares.values())) < MOST_SQUARES:
        x, y, side = waiting.pop()
        square = shapely.box(x, y, x + side, y + side)
        if (part := square & face).area == 0:
            continue
        corners = [corner for corner in product((x, x + side), (y, y + side)) if shapely.contains_xy(face, *corner)]
        middle = fate(*shapely.get_coordinates(part.representative_point())[0])
        if side > 1 / 128 and any(fate(*corner) != middle for corner in corners):
            waiting += [(*corner, side / 2) for corner in product((x, x + side / 2), (y, y + side / 2))]
        else:
            squares[middle].append(square)
    parts = {limit: shapely.union_all(group) for limit, group in squares.items()}
    # Speckles mean that rounding decides the fates, as it does beside an exact connection.
    if waiting or shapely.get_num_geometries(list(parts.values())).sum() > len(parts) + 3:
        return {"unknown": face}
    return {limit: part & face for limit, part in parts.items()}
