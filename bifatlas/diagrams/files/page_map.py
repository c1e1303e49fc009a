"""What the page's script draws, as plain data. Places are shares of the axes."""

from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_hex
from matplotlib.markers import MarkerStyle

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import AnyKind, Kind
from bifatlas.continuation.doubts import listing
from bifatlas.diagrams.pictures import style
from bifatlas.diagrams.pictures.planes.chart import Chart, chart_of
from bifatlas.diagrams.pictures.planes.insets import close_ups
from bifatlas.diagrams.pictures.planes.plane import curve_style
from bifatlas.diagrams.pictures.planes.schematic import schematic_of
from bifatlas.diagrams.pictures.planes.tints import groups_of, tints_of
from bifatlas.diagrams.pictures.scales import position, spans_decades
from bifatlas.diagrams.results import Atlas

_PAPER = np.array([450.0, 360.0])  # points: the map, as if it were printed
_PIXELS = 1.9  # for each point of a marker


def geometry(atlas: Atlas) -> dict[str, Any]:
    """Each region, curve and point has its shapes to scale, and again in the schematic."""
    logs = [*map(spans_decades, atlas.window.values())]
    ends = np.array([position(pair, log) for pair, log in zip(atlas.window.values(), logs)])

    def shares(places: Array) -> Array:
        positions = np.column_stack([position(values, log) for values, log in zip(places.T, logs)])
        return np.asarray((positions - ends[:, 0]) / np.ptp(ends, axis=1)).round(12)

    chart, tints = chart_of(atlas).moved(shares), tints_of(atlas)
    drawn = schematic_of(atlas).moved(lambda places: places.round(4)) if atlas.regions else chart
    regions = []
    for region in atlas.regions:
        [inside] = shares(np.array([[region.portrait.model.parameters[name] for name in atlas.window]]))
        shapes = [each.regions[region.label] for each in (chart, drawn)]
        regions.append(
            {
                "label": region.label,
                "words": region.description,
                "resolved": region.resolved,
                "tint": tints[region.label],
                "shapes": [
                    {"rings": _rings(shape), "view": _close_up(shape, place)}
                    for shape, place in zip(shapes, (inside, shapely.get_coordinates(shapes[1].point_on_surface())[0]))
                ],
            }
        )
    marks = [(str(p.kind), p.kind.description, p.parameters, style.marker(p.kind)) for p, _ in chart.points]
    marks += [("?", doubt.reason, doubt.parameters, style.DOUBT) for doubt, _ in chart.doubts]
    places = [[shape for _, shape in (*each.points, *each.doubts)] for each in (chart, drawn)]
    groups, common = groups_of(atlas)
    return {
        "axes": [
            {"name": name, "low": low, "high": high, "log": log}
            for name, (low, high), log in zip(atlas.window, ends.tolist(), logs)
        ],
        "regions": regions,
        "groups": [group._asdict() for group in groups],
        "common": common,
        "curves": sorted(_curves(chart, drawn), key=lambda curve: curve["kind"] != Kind.SNIC),  # beneath its fold
        "points": [
            {
                "kind": kind,
                "words": words,
                "values": listing({name: at[name] for name in atlas.window}),
                "marker": _marker(looks),
                "shapes": [{"at": [each.x, each.y]} for each in both],
            }
            for (kind, words, at, looks), *both in zip(marks, *places)
        ],
        "closeUps": [(each.box / _PAPER).tolist() for each in close_ups(chart.moved(lambda xy: xy * _PAPER), _PAPER)],
    }


def _rings(shape: Any) -> list[Any]:
    return [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(shapely.get_parts(shape))]


def _curves(chart: Chart, drawn: Chart) -> list[dict[str, Any]]:
    return [
        {
            "kind": kind,
            "words": kind.description,
            "stroke": _stroke(kind),
            "shapes": [
                {"paths": [shapely.get_coordinates(part).tolist() for part in shapely.get_parts(each)]}
                for each in (line, other)
            ],
        }
        for (kind, line), (_, other) in zip(chart.curves, drawn.curves, strict=True)
    ]


def _marker(looks: style.Style) -> list[dict[str, str]]:
    """The parts of a marker of the pictures, as SVG attributes."""
    marker: Any = MarkerStyle(looks["marker"], looks.get("fillstyle"))
    size = _PIXELS * looks["markersize"]
    parts = [(marker.get_path(), marker.get_transform(), looks["markerfacecolor"])]
    parts += [(marker.get_alt_path(), marker.get_alt_transform(), "white")] if marker.get_alt_path() else []
    return [
        {"d": "M" + " ".join(f"{x / 100:.2f},{-y / 100:.2f}" for x, y in ring) + "Z", "fill": fill, "stroke": "black"}
        for path, transform, fill in parts
        for ring in path.to_polygons(transform.scale(100 * size))  # large, or its arcs would be cut coarsely
    ]


def _close_up(shape: Any, inside: Array) -> list[list[float]]:
    """A view in which a region is wide: all of it, or if it is a slanting sliver, the part round a point inside."""
    low, high = np.reshape(shape.bounds, (2, 2))
    size = np.maximum(high - low, 1e-9)
    depth = shapely.transform(shape, lambda xy: xy / size).boundary.distance(shapely.Point(inside / size))
    centre, reach = ((low + high) / 2, 0.6 * size) if depth > 0.03 else (inside, max(8 * depth, 1e-7) * size)
    return [(centre - reach).tolist(), (centre + reach).tolist()]


def _stroke(kind: AnyKind) -> dict[str, Any]:
    """A curve's look in the pictures, as SVG attributes."""
    line = curve_style(kind)
    width = 1.4 * line["linewidth"]
    dashes = () if isinstance(line["linestyle"], str) else line["linestyle"][1]
    pattern = " ".join(f"{width * each:.3g}" for each in dashes) or "none"
    return {"stroke": to_hex(line["color"]), "stroke-width": width, "stroke-dasharray": pattern}
