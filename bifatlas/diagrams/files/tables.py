"""Results as tidy tables: a column for each quantity, and a row for each solution, point or region."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf, log, nan
from numbers import Real
from typing import Any

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import AnyKind, Kind
from bifatlas.continuation.bifurcations.solutions import Connection, Cycle, Equilibrium, Point, Solution
from bifatlas.continuation.orbit import Orbit, extremes_of
from bifatlas.diagrams.results import Atlas, Branch, Curve, Diagram, OrbitDiagram, Portrait
from bifatlas.diagrams.runs import Sweep
from bifatlas.errors import InputError, suggestion
from bifatlas.systems.expressions.checks import brief
from bifatlas.systems.model import Model

Table = dict[str, Array]
Windowed = Branch | Curve | Diagram | Atlas
_CRITICAL = {
    Kind.LP,
    Kind.BP,
    Kind.LPC,
    Kind.PD,
    Kind.NS,
    Kind.BPC,
}  # a multiplier is on the unit circle, whatever round-off says


def names(result: Any) -> list[str]:
    """The names of a result's tables. The first is its main one."""
    if isinstance(result, Sweep):
        held = (name for each in result.results if type(each) in _TABLES for name in _TABLES[type(each)])
        return ["runs", *dict.fromkeys(held)]
    return list(_TABLES[type(result)])


def table(result: Any, name: str | None = None) -> Table:
    known = names(result)
    if name is not None and name not in known:
        raise InputError(f"This {type(result).__name__} has no table {brief(name)}. {suggestion(name, known)}")
    if isinstance(result, Sweep):
        return _runs(result) if name in (None, "runs") else _stacked(result, str(name))
    return _TABLES[type(result)][name or known[0]](result)


def frame(result: Any, name: str | None = None) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("frame needs pandas: pip install pandas. Without it, table gives NumPy arrays.") from None
    return pandas.DataFrame(table(result, name))


def own(model: Model, name: str) -> str:
    """The name of a column of ours. If the model has a "period" or a "kind", ours is "period_" or "kind_"."""
    return own(model, name + "_") if name in model.equations or name in model.parameters else name


def _column(model: Model, name: str, values: Iterable[Any], dtype: type = float) -> Table:
    return {own(model, name): np.array([dtype(value) for value in values], dtype)}


def _values(keys: Iterable[str], rows: Sequence[Mapping[str, float]]) -> Table:
    return {key: np.array([row.get(key, nan) for row in rows], float) for key in keys}


def _measures(model: Model, solutions: Sequence[Solution]) -> Table:
    """The states of equilibria; and if there are orbits, periods and extents. An equilibrium's extent is its state."""
    states = [each.state if isinstance(each, Equilibrium) else {} for each in solutions]
    orbits = [each.orbit if isinstance(each, Cycle | Connection) else None for each in solutions]
    columns = _values(model.variables, states)
    if not any(orbits):
        return columns
    periods = (s.period if isinstance(s, Cycle) else inf if isinstance(s, Connection) else nan for s in solutions)
    columns |= _column(model, "period", periods)
    least = _values(model.variables, [orbit.minimum if orbit else state for orbit, state in zip(orbits, states)])
    most = _values(model.variables, [orbit.maximum if orbit else state for orbit, state in zip(orbits, states)])
    for i, name in enumerate(model.variables):
        columns |= {f"min({name})": least[name], f"max({name})": most[name]}
        if any(orbit and orbit.signs[i] > 0 and low < 1e-300 for orbit, low in zip(orbits, least[name])):
            columns[f"log10(min({name}))"] = np.array([_depth(*pair, i) for pair in zip(orbits, least[name])])
    return columns


def _depth(orbit: Orbit | None, low: float, i: int) -> float:
    """The decimal logarithm of a minimum, which may be too small for a float."""
    if orbit and orbit.signs[i] > 0:
        return float(extremes_of(orbit.series[:, :, i : i + 1])[0, 0] / log(10))
    return log(low, 10) if low > 0 else -inf if low == 0 else nan


def _stability(solution: Solution, *kinds: str) -> str:
    if isinstance(solution, Cycle):
        return "non-hyperbolic" if _CRITICAL & {*kinds} else "stable" if solution.stable else "unstable"
    return solution.stability if isinstance(solution, Equilibrium) else ""


def families(result: Windowed) -> Sequence[Branch | Curve]:
    return result.branches if isinstance(result, Diagram) else result.curves if isinstance(result, Atlas) else [result]


def _marks(family: Branch | Curve) -> dict[Solution, AnyKind]:
    """The special points, by the solutions of the family that lie at them."""
    marks = {}
    for point in family.points:
        if point.solution in family.solutions:
            marks[point.solution] = point.kind
        else:  # a doubled cycle's branch ends at a point whose own solution has half the period
            ends = family.solutions[0], family.solutions[-1]
            marks[min(ends, key=lambda end: _distance(end, point))] = point.kind
    return marks


def _distance(solution: Solution, point: Point) -> float:
    return sum(abs(solution.parameters[name] - point.parameters[name]) for name in point.varied)


def _solutions(result: Windowed) -> Table:
    model, rows = result.model, []
    for number, family in enumerate(families(result), 1):
        marks = _marks(family)
        rows += [(number, family.kind, marks.get(solution, ""), solution) for solution in family.solutions]
    numbers, kinds, points, solutions = zip(*rows) if rows else [()] * 4
    return (
        _column(model, "branch" if len(result.window) == 1 else "curve", numbers, int)
        | _column(model, "kind", kinds, str)
        | _values(result.window, [solution.parameters for solution in solutions])
        | _column(model, "point", points, str)
        | _column(model, "stability", map(_stability, solutions, kinds, points), str)
        | _measures(model, solutions)
    )


def _points(result: Windowed) -> Table:
    model, points = result.model, result.points
    coefficients = [point.coefficients for point in points]
    # Their short names, such as a and b, are too often those of parameters to stand bare.
    found = _values(dict.fromkeys(name for each in coefficients for name in each), coefficients)
    return (
        _column(model, "kind", (point.kind for point in points), str)
        | (_column(model, "name", given, str) if any(given := [point.name for point in points]) else {})
        | _values(result.window, [point.parameters for point in points])
        | _measures(model, [point.solution for point in points])
        | {f"coefficient({name})": values for name, values in found.items()}
    )


def _regions(atlas: Atlas) -> Table:
    model, regions = atlas.model, atlas.regions
    area = np.prod([high - low for low, high in atlas.window.values()])
    return (
        _column(model, "region", (region.label for region in regions), str)
        | _values(atlas.window, [region.portrait.model.parameters for region in regions])
        | _column(model, "share", (region.polygon.area / area for region in regions))
        | _column(model, "resolved", (region.resolved for region in regions), bool)
        | _column(model, "description", (region.description for region in regions), str)
    )


def _attractors(result: OrbitDiagram) -> Table:
    return (
        _column(result.model, "attractor", range(1, len(result.values) + 1), int)
        | dict.fromkeys(result.window, result.values)
        | _column(result.model, "exponent", result.exponents)
        | _column(result.model, "points", map(len, result.samples), int)
    )


def _samples(result: OrbitDiagram) -> Table:
    *columns, (_, counts) = _attractors(result).items()
    states = np.vstack([np.zeros((0, len(result.model.variables))), *result.samples])
    return {name: np.repeat(values, counts) for name, values in columns} | dict(zip(result.model.variables, states.T))


def _unresolved(result: Portrait | OrbitDiagram | Windowed) -> Table:
    doubts, window = result.unresolved, () if isinstance(result, Portrait) else result.window
    reasons = _column(result.model, "reason", (doubt.reason for doubt in doubts), str)
    kinds = _column(result.model, "kind", (doubt.kind for doubt in doubts), str)
    return _values(window, [doubt.parameters for doubt in doubts]) | reasons | kinds


def _portrait_solutions(portrait: Portrait) -> Table:
    model, equilibria, cycles = portrait.model, portrait.equilibria, portrait.cycles
    solutions: list[Equilibrium | Cycle] = [*equilibria, *cycles]
    return (
        _column(model, "name", (portrait.names[each] for each in solutions), str)
        | _column(model, "type", [*(each.type for each in equilibria), *["cycle"] * len(cycles)], str)
        | _column(model, "stability", map(_stability, solutions), str)
        | _measures(model, solutions)
    )


def _orbits(portrait: Portrait) -> Table:
    model, label = portrait.model, portrait.names
    orbits = [(label[each], "cycle", each.orbit, 1) for each in portrait.cycles]
    orbits += [(label[each], "attractor", each.orbit, 1) for each in portrait.attractors]
    for i, each in enumerate(portrait.separatrices, 1):
        kind = f"{'stable' if each.stable else 'unstable'} separatrix of {label[each.saddle]}"
        orbits.append((f"S{i}", kind, each.orbit, -1 if each.stable else 1))  # a stable one is followed into the past
    times = [orbit.times(1 if model.discrete else 4) for _, _, orbit, _ in orbits]
    states = [orbit(t) for (_, _, orbit, _), t in zip(orbits, times)]
    return (
        _column(model, "name", (each[0] for each, t in zip(orbits, times) for _ in t), str)
        | _column(model, "kind", (each[1] for each, t in zip(orbits, times) for _ in t), str)
        | _column(model, "time", (time for each, t in zip(orbits, times) for time in each[3] * t + 0.0))
        | {name: np.concatenate([np.zeros(0), *(each[name] for each in states)]) for name in model.variables}
    )


_WINDOWED: dict[str, Callable[[Any], Table]] = {"solutions": _solutions, "points": _points, "unresolved": _unresolved}
_TABLES: dict[type, dict[str, Callable[[Any], Table]]] = {
    Portrait: {"solutions": _portrait_solutions, "orbits": _orbits, "unresolved": _unresolved},
    OrbitDiagram: {"solutions": _samples, "attractors": _attractors, "unresolved": _unresolved},
    Branch: _WINDOWED,
    Curve: _WINDOWED,
    Diagram: _WINDOWED,
    Atlas: _WINDOWED | {"regions": _regions},
}


def _swept(sweep: Sweep) -> Table:
    swept = dict.fromkeys(name for run in sweep for name in run.parameters)
    return _values(swept, [{**sweep.model.parameters, **run.parameters} for run in sweep])


def _runs(sweep: Sweep) -> Table:
    """Each run's values and error, and whatever of its result fits in a row."""
    columns = _swept(sweep) | _column(sweep.model, "error", (run.error for run in sweep), str)
    rows = [_brief_row(result) for result in sweep.results]
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        while name in columns:
            name += "_"
        numeric = not any(isinstance(cell, str) for cell in cells)
        columns[name] = np.array([(nan if numeric else "") if cell is None else cell for cell in cells])
    return columns


def _brief_row(result: Any) -> dict[str, Any]:
    if type(result) in _TABLES:
        parts = ("equilibria", "cycles", "branches", "curves", "points", "regions", "unresolved")
        counts = {part: len(getattr(result, part)) for part in parts if hasattr(result, part)}
        return counts | ({"description": result.description} if isinstance(result, Portrait) else {})
    cells = result if isinstance(result, Mapping) else {"result": result}
    return {str(name): cell for name, cell in cells.items() if isinstance(cell, Real | str | np.bool_)}


def _stacked(sweep: Sweep, name: str) -> Table:
    """One table of all the results, each row with the swept values."""
    parts = {i: table(r, name) for i, r in enumerate(sweep.results) if name in _TABLES.get(type(r), ())}
    lengths = [len(next(iter(part.values()))) for part in parts.values()]
    columns = {key: np.repeat(values[list(parts)], lengths) for key, values in _swept(sweep).items()}
    for key, sample in {key: values for part in parts.values() for key, values in part.items()}.items():
        blank = "" if sample.dtype.kind == "U" else nan
        columns[key] = np.concatenate([part.get(key, np.full(n, blank)) for part, n in zip(parts.values(), lengths)])
    return columns
