"""Results as text for other programs: CSV, JSON and LaTeX."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from bifatlas.continuation.bifurcations.solutions import Cycle, Equilibrium
from bifatlas.diagrams.files import summary, tables
from bifatlas.diagrams.report import title
from bifatlas.diagrams.results import Atlas, Branch, Curve, Diagram, Portrait, Result
from bifatlas.diagrams.runs import Sweep
from bifatlas.errors import InputError
from bifatlas.systems.expressions.latex import name_latex
from bifatlas.version import __version__


def to_csv(result: Any, table: str | None = None) -> bytes:
    """One table. Numbers keep all their digits, and a cell that has no value is empty."""
    columns = tables.table(result, table)
    rows = [list(columns), *zip(*(column.tolist() for column in columns.values()))]
    csv.writer(text := io.StringIO()).writerows([_csv_cell(cell) for cell in row] for row in rows)
    # Excel reads UTF-8 only after a byte-order mark, which other programs may trip over. So it comes only if needed.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, str):  # a spreadsheet would run these as formulas
        return "'" * (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))) + cell
    return "" if cell != cell else cell


def to_json(result: Any) -> bytes:
    """The model, the settings and each table as a list of rows. It is strict JSON: what is not finite is null."""
    return json.dumps({"bifatlas": __version__, **_plain(result)}, allow_nan=False).encode() + b"\n"


def _plain(item: Any) -> Any:
    if isinstance(item, Result | Sweep):
        return _plain(_contents(item))
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, Mapping):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple | set):
        return [_plain(each) for each in item]
    if isinstance(item, complex):
        return _plain([item.real, item.imag])
    if item is None or isinstance(item, str | int | float):
        return None if isinstance(item, float) and not math.isfinite(item) else item
    raise InputError(f"A {type(item).__name__} cannot be written as JSON.")


def _contents(result: Result | Sweep) -> dict[str, Any]:
    model, parts = result.model, ("name", "source", "equations", "parameters", "bounds", "initial", "meanings")
    contents = {
        "type": type(result).__name__.lower(),
        "model": {part: getattr(model, part) for part in parts} | model._values() | model._settings(),
    }
    if isinstance(result, Sweep):
        return contents | {"runs": [{"parameters": r.parameters, "error": r.error, "result": r.result} for r in result]}
    settings = ("window", "detail", "with_cycles", "doublings", "order", "variable", "proven", "description", "notices")
    found: dict[str, Any] = contents | {part: getattr(result, part) for part in settings if hasattr(result, part)}
    for name in tables.names(result):
        columns = tables.table(result, name)
        found[name] = [dict(zip(columns, row)) for row in zip(*columns.values())]
    if isinstance(result, Portrait):
        solutions: list[Equilibrium | Cycle] = [*result.equilibria, *result.cycles]
        spectra = [s.eigenvalues if isinstance(s, Equilibrium) else s.multipliers for s in solutions]
        found["spectra"] = {result.names[s]: np.asarray(each, complex) for s, each in zip(solutions, spectra)}
        found["attractors"] = {result.names[each]: each.lyapunov_exponent for each in result.attractors}
        found["connections"] = list(result.connections.edges())
    if isinstance(result, Branch | Diagram | Curve | Atlas):
        found["branches" if len(result.window) == 1 else "curves"] = [
            {"kind": each.kind, "endings": each.endings} | ({"path": each.path} if isinstance(each, Curve) else {})
            for each in tables.families(result)
        ]
    if isinstance(result, Atlas):
        found["polygons"] = {region.label: shapely.geometry.mapping(region.polygon) for region in result.regions}
        found["adjacency"] = list(result.adjacency.edges(data="kinds"))
    return found


_ESCAPES = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be read as part of the line break before
    "*": "{*}",
    "→": r"$\to$",
    "≤": r"$\le$",
    "…": r"\ldots{}",
}


def to_latex(result: Result) -> bytes:
    """A `tabular` for each section, to be read with \\input. They need no package."""
    lines = [f"% {_latex(title(result))}, from bifatlas {__version__}"]
    for heading, header, rows in summary.sections(result):
        prose = [name in ("description", "reason") and not isinstance(name, summary.Name) for name in header]
        numeric = [not any(isinstance(cell, str) for cell in column) for column in zip(*rows)]
        layout = "".join(r"p{0.5\linewidth}" if p else "r" if n else "l" for p, n in zip(prose, numeric))
        top, *body = (" & ".join(map(_latex, row)) + r" \\" for row in [list[summary.Cell](header), *rows])
        lines += [
            rf"\par\medskip\noindent{{\small\begin{{tabular}}{{{layout}}}",
            rf"\multicolumn{{{len(header)}}}{{l}}{{\textbf{{{heading}}}}} \\",
            *(r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}}"),
        ]
    return "\n".join([*lines, ""]).encode(errors="replace")


def _latex(cell: summary.Cell) -> str:
    if isinstance(cell, summary.Name):
        return f"${name_latex(cell)}$"
    if isinstance(cell, str):
        # pdfLaTeX has Greek letters only in mathematics.
        greek = {c: f"${name}$" for c in cell if not c.isascii() and re.fullmatch(r"\\\w+", name := name_latex(c))}
        return "".join((greek | _ESCAPES).get(c, c if c.isprintable() else " ") for c in cell)
    if cell is None:
        return ""
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", f"{cell:.8g}").replace("inf", r"\infty") + "$"
