"""What a plane shows, as plain geometry that can be moved to other coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import AnyKind, in_order
from bifatlas.continuation.bifurcations.solutions import Point
from bifatlas.continuation.doubts import Unresolved
from bifatlas.diagrams.results import Atlas, Curve


class Chart(NamedTuple):
    """Shapely's shapes: the window, each region's by its label, and those of the curves, points and doubts."""

    frame: Any
    regions: dict[str, Any]
    curves: list[tuple[AnyKind, Any]]
    points: list[tuple[Point, Any]]
    doubts: list[tuple[Unresolved, Any]]

    def each(self, change: Callable[[Any], Any]) -> "Chart":
        return Chart(
            change(self.frame),
            {label: change(shape) for label, shape in self.regions.items()},
            [(kind, change(shape)) for kind, shape in self.curves],
            [(point, change(shape)) for point, shape in self.points],
            [(doubt, change(shape)) for doubt, shape in self.doubts],
        )

    def moved(self, move: Callable[[Array], Array]) -> "Chart":
        """The chart under a map of the plane, which takes and gives a row for each place."""
        return self.each(lambda shape: shapely.transform(shape, move))


def chart_of(result: Atlas | Curve) -> Chart:
    """In the parameters of the window."""
    names = [*result.window]
    regions, curves = (result.regions, result.curves) if isinstance(result, Atlas) else ([], [result])

    def place(item: Point | Unresolved) -> Any:
        return shapely.Point([item.parameters[name] for name in names])

    return Chart(
        shapely.box(*np.transpose([*result.window.values()]).ravel()),
        {region.label: region.polygon for region in regions},
        [
            (curve.kind, shapely.LineString(curve.path))
            for curve in sorted(curves, key=lambda curve: in_order(curve.kind))
            if len(curve.path) > 1
        ],
        [(point, place(point)) for point in result.points],
        [(doubt, place(doubt)) for doubt in result.unresolved if {*names} <= {*doubt.parameters}],
    )


def width_of(shape: Any) -> float:
    """The mean width of a strip; of a round shape, its radius."""
    return float(2 * shape.area / shape.length) if shape.length else 0.0
