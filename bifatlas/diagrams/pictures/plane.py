"""The plane of two parameters: curves, points and tinted regions."""

from textwrap import fill
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bifatlas.continuation.bifurcations.kinds import AnyKind, Kind, bifurcation, in_order
from bifatlas.diagrams.pictures import style
from bifatlas.diagrams.pictures.labels import Labels
from bifatlas.diagrams.pictures.scales import checked_limits, logarithmic, ranged
from bifatlas.diagrams.pictures.style import Key, Sheet, Style
from bifatlas.diagrams.results import Atlas, Curve

_POINT: Style = style.POINT | {"markerfacecolor": "black", "markersize": 4}
COMMON = "In every region,"
OUTLINE: Style = {"edgecolor": "0.45", "linewidth": 0.4}
NUMERAL: Style = {"fontsize": 11, "fontweight": "bold", "fontfamily": "serif"}


def draw_plane(
    result: Atlas | Curve,
    sheet: Sheet,
    *,
    log: object = None,
    limits: Any = None,
    labels: bool = True,
    key: bool = True,
) -> Axes:
    """Draw an atlas, or one curve."""
    names = list(result.window)
    ranges = dict(result.window) | checked_limits(limits, names)
    scales = [
        ranged(name, wanted, ranges[name])
        for name, wanted in zip(names, logarithmic(log, names, [*map(ranges.get, names)]))
    ]
    ax = sheet.axes(size=(6.4, 4.7))
    for letter, scale in zip("xy", scales):
        scale.apply(ax, letter)

    regions, curves = (result.regions, result.curves) if isinstance(result, Atlas) else ([], [result])
    entries, described = Key(), _regions(ax, result) if isinstance(result, Atlas) else {}
    curves = sorted(curves, key=lambda curve: in_order(curve.kind))
    for curve in curves:
        [entries[f"{curve.kind}: {curve.kind.description}"]] = ax.plot(*curve.path.T, **curve_style(curve.kind))
    places = [[point.parameters[name] for name in names] for point in result.points]
    for point, place in zip(result.points, places):
        ax.plot(*place, **style.marker(point.kind, _POINT))
    entries |= style.glossary({point.kind for point in result.points} - {curve.kind for curve in curves}, _POINT)
    if doubts := [[d.parameters[name] for name in names] for d in result.unresolved if set(names) <= set(d.parameters)]:
        [entries["unresolved place"]] = ax.plot(*np.transpose(doubts), **style.DOUBT)
    if not all(region.resolved for region in regions):
        entries["unresolved region"] = Patch(facecolor="white", **style.HATCHED)

    if labels:
        add = Labels.of(ax).add
        for point, place in zip(result.points, places):
            add(point.name or point.kind, shapely.Point(place))
        for region in sorted(regions, key=lambda region: -region.polygon.area):
            add(region.label, region.polygon, **NUMERAL)
        for curve in curves:
            if len(curve.path) > 1:
                colour = curve_style(curve.kind)["color"]
                add(curve.kind, shapely.LineString(curve.path), color=colour, fontstyle="italic")
    sheet.key(described, entries, shown=key, beneath=True)
    return ax


def curve_style(kind: AnyKind) -> Style:
    colour, width, dashes = bifurcation(kind).line
    looks = {"color": style.COLOURS[colour], "linestyle": (0, dashes) if dashes else "-", "linewidth": width}
    return looks | {"zorder": 2 if kind == Kind.SNIC else 3}


def _regions(ax: Axes, atlas: Atlas) -> Key:
    entries, colours, (own, common) = Key(), tints(atlas), descriptions(atlas)
    width = 62 if len(atlas.regions) < 9 else 90
    for region in atlas.regions:
        looks: Style = {"facecolor": colours[region.label]} | ({} if region.resolved else style.HATCHED)
        style.shade(ax, region.polygon, **looks)
        entries[_wrapped(f"{region.label}: {own[region.label]}", width)] = Patch(**looks | OUTLINE)
    if common:
        entries[_wrapped(f"{COMMON} {common}", width)] = Patch(visible=False)
    return entries


def descriptions(atlas: Atlas) -> tuple[dict[str, str], str]:
    """Each region's own words, by its label; and the later clauses that all share, which need saying only once."""
    clauses = {region.label: region.description.split("; ") for region in atlas.regions}
    first, *others = [each[1:] for each in clauses.values()] or [[]]
    common = [clause for clause in first if others and all(clause in other for other in others)]
    own = {label: "; ".join(clause for clause in each if clause not in common) for label, each in clauses.items()}
    return own, "; ".join(common)


def _wrapped(words: str, width: int) -> str:
    """Lines that break between clauses first."""
    return words if len(words) <= width else ";\n".join(fill(clause, width) for clause in words.split("; "))


def tints(atlas: Atlas) -> dict[str, str]:
    """A tint for each region, by its label: of those that no neighbour has, the one that covers least so far."""
    chosen: dict[str, str] = {}
    covered = dict.fromkeys(style.TINTS, 0.0)
    for region in atlas.regions:
        taken = [chosen.get(other) for other in atlas.adjacency[region.label]]
        chosen[region.label] = tint = min(covered, key=lambda tint: (tint in taken, covered[tint]))
        covered[tint] += region.polygon.area
    return chosen
