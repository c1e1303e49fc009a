"""Results as HTML that needs no network: a page to explore an atlas, and picture and tables for the rest.

Users' text reaches a page only through `escape` or as JSON, and the page's policy lets no script run but its own.
"""

import hashlib
import json
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_hex

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import AnyKind, Kind
from bifatlas.continuation.doubts import listing
from bifatlas.diagrams.files import summary
from bifatlas.diagrams.pictures import style
from bifatlas.diagrams.pictures.drawing import render
from bifatlas.diagrams.pictures.plane import curve_style, tints
from bifatlas.diagrams.report import searches, settings, title
from bifatlas.diagrams.results import Atlas, Portrait, Region, Result
from bifatlas.version import __version__


def to_html(result: Result) -> bytes:
    explorer, script = (_explorer(result), _asset("atlas.js")) if isinstance(result, Atlas) else (_image(result), "")
    model = result.model
    equations = "\n".join(model._lines("′"))
    meanings = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in model.meanings.items())
    page = Template(_asset("page.html")).substitute(
        digest=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        title=escape(title(result)),
        style=_asset("page.css"),
        settings=_preamble(result),
        body=explorer + _tables(result),
        equations=escape(equations),
        meanings=meanings,
        source=escape(model.source),
        version=__version__,
        script=f"<script>{script}</script>" * bool(script),
    )
    return page.encode(errors="replace")


def fragment(result: Result) -> str:
    """The picture and tables, for a notebook. The classes keep its typesetter from reading $…$ in users' text."""
    head = f"<p><b>{escape(title(result))}</b><br>{_preamble(result)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{_image(result)}{_tables(result)}</div>'


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _preamble(result: Result) -> str:
    found = searches(result) if isinstance(result, Portrait) else {}
    lines = [*settings(result, window=True), *(f"{what}: {how}" for what, how in found.items())]
    return escape(" ".join([*(f"{line}." for line in lines), *result.notices]))


def _image(result: Result, words: str = "", basins: Sequence[str] = style.TINTS) -> str:
    source = "data:image/png;base64," + b64encode(render(result, "png", basins)).decode()
    words = escape(words or title(result))
    return f'<img src="{source}" alt="{words}" width="720" style="max-width: 100%; height: auto">'


def _tables(result: Result) -> str:
    def cell(tag: str, value: summary.Cell) -> str:
        text = "" if value is None else escape(value) if isinstance(value, str) else f"{value:.8g}"
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    def lines(tag: str, rows: list[list[Any]]) -> str:
        return "".join(f"<tr>{''.join(cell(tag, value) for value in row)}</tr>" for row in rows)

    return "".join(
        f'<table><caption style="text-align: left; caption-side: top"><b>{caption}</b></caption>'
        f"<thead>{lines('th', [header])}</thead><tbody>{lines('td', rows)}</tbody></table>"
        for caption, header, rows in summary.sections(result)
    )


def _explorer(atlas: Atlas) -> str:
    # No "<" is left in the JSON, so nothing in it can close its element.
    data = json.dumps(_geometry(atlas), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    cards = "".join(_card(atlas, region) for region in atlas.regions)
    return Template(_asset("atlas.html")).substitute(cards=cards, data=data)


def _card(atlas: Atlas, region: Region) -> str:
    """What the page shows when a region is chosen."""
    borders = "; ".join(
        f"{other}, across {' and '.join(f'{kind} ({kind.description})' for kind in edge['kinds'])}"
        for other, edge in atlas.adjacency[region.label].items()
    )
    place = listing({name: region.portrait.model.parameters[name] for name in atlas.window})
    doubt = '<p class="doubt">The audit left a doubt about this region: see “Unresolved” below.</p>'
    picture = _image(region.portrait, f"Portrait of region {region.label}", style.GREYS)  # tints would mean regions
    return (
        f'<article hidden><h2>Region {escape(region.label)}</h2><p class="meaning">{escape(region.description)}</p>'
        f"{doubt * (not region.resolved)}{picture}"
        f"<p>The portrait is at {escape(place)}. Borders: {escape(borders or 'none')}.</p></article>"
    )


def _geometry(atlas: Atlas) -> dict[str, Any]:
    """What the script draws. Places are shares of the window."""
    low, high = np.transpose(list(atlas.window.values()))

    def shares(places: Any) -> Array:
        return np.asarray((np.asarray(places) - low) / (high - low)).round(12)

    def place(parameters: Any) -> Array:
        return shares([parameters[name] for name in atlas.window])

    regions, colours = [], tints(atlas)
    for region in atlas.regions:
        shape, inside = shapely.transform(region.polygon, shares), place(region.portrait.model.parameters)
        rings = [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(shapely.get_parts(shape))]
        looks = {"tint": colours[region.label], "view": _close_up(shape, inside)}
        regions.append(
            {"label": region.label, "words": region.description, "resolved": region.resolved, "rings": rings, **looks}
        )
    marks = [(str(p.kind), p.kind.description, p.parameters) for p in atlas.points]
    marks += [("?", d.reason, d.parameters) for d in atlas.unresolved if atlas.window.keys() <= d.parameters.keys()]
    return {
        "axes": [{"name": name, "low": low, "high": high} for name, (low, high) in atlas.window.items()],
        "regions": regions,
        "curves": [
            {"kind": c.kind, "words": c.kind.description, "path": shares(c.path).tolist(), "stroke": _stroke(c.kind)}
            for c in sorted(atlas.curves, key=lambda curve: curve.kind != Kind.SNIC)  # which lies under its fold curve
        ],
        "points": [
            {
                "kind": kind,
                "words": words,
                "at": place(at).tolist(),
                "values": listing({k: at[k] for k in atlas.window}),
            }
            for kind, words, at in marks
        ],
    }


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
