"""The part of the plane in which orbits are chaotic. It holds no end of windows and curves, so it becomes one region.

Nothing is done unless a search has met a cascade, or an attractor that is no cycle. From there a survey spreads over a
grid, from each chaotic cell to its neighbours, and takes the orbit along.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np
import shapely

from bifatlas import progress
from bifatlas.arrays import Array
from bifatlas.continuation.orbits.separation import Chaos, chaos_from
from bifatlas.diagrams.side_by_side import side_by_side
from bifatlas.systems.field import Field

_CELLS = 24  # along each side of the window. Each is surveyed at most once, which bounds the work.
CELL = 1 / _CELLS
_NEIGHBOURS = [*product((-1, 0, 1), repeat=2), (-2, 0), (2, 0), (0, -2), (0, 2)]  # the last leap a narrow window
_WINDOW = 1.6 * CELL  # half the widest gap between chaotic places that counts as a window
_SPECK = CELL / 10  # the radius that a lone chaotic place keeps, so that it has an area
_PRESENT = 1e-3  # of its least scale: an absent population starts at this, or its invasion would pass for chaos


class Survey:
    """`found` has the places at which an orbit was chaotic, in the unit square."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.found: dict[tuple[float, float], Chaos] = {}
        self.cloud = shapely.Polygon()  # those places, with all that lies between them
        self._visited: set[tuple[float, float]] = set()

    def spread(self, leads: Iterable[tuple[Array, Array]]) -> bool:
        """Survey from these places, each with a state on or near its attractor. Return whether there is more chaos."""
        known, waiting = len(self.found), dict[tuple[float, float], Array]()
        for place, x in leads:
            x = np.where(self.field.invariant & (x == 0), _PRESENT * self.field.least, x)
            waiting = dict.fromkeys([(place[0], place[1]), *_cells(place, [(0, 0)])], x) | waiting
        while waiting := {place: x for place, x in waiting.items() if place not in self._visited}:
            progress.report(f"Surveying chaos ({len(self.found)} places so far)")
            self._visited |= waiting.keys()
            new = {place: chaos for place, chaos in zip(waiting, side_by_side(self._follow, waiting.items())) if chaos}
            self.found |= new
            waiting = {cell: chaos.state for place, chaos in new.items() for cell in _cells(place, _NEIGHBOURS)}
        if len(self.found) > known:
            self.cloud = shapely.MultiPoint([*self.found]).buffer(_WINDOW).buffer(_SPECK - _WINDOW)
            shapely.prepare(self.cloud)
        return len(self.found) > known

    def _follow(self, start: tuple[tuple[float, float], Array]) -> Chaos | None:
        return chaos_from(self.field.at(self.field.axes.value(np.array(start[0]))), start[1])

    def holds(self, polygon: shapely.Geometry) -> bool:
        """Whether a part of the plane has any of the chaotic places."""
        return bool(shapely.intersects_xy(polygon, [*self.found]).any())


def _cells(place: Iterable[float], offsets: list[tuple[int, ...]]) -> list[tuple[float, float]]:
    """The middles of the cells at these offsets from a place's own."""
    i, j = (min(int(share * _CELLS), _CELLS - 1) for share in place)
    cells = [(i + a, j + b) for a, b in offsets]
    return [((a + 0.5) * CELL, (b + 0.5) * CELL) for a, b in cells if 0 <= a < _CELLS and 0 <= b < _CELLS]
