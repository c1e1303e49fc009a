"""Whether two solutions, found in different ways and on different meshes, are the same."""

from collections.abc import Iterable

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.kinds import Kind
from bifatlas.continuation.bifurcations.solutions import Connection, Cycle, Equilibrium, Point, Solution
from bifatlas.continuation.engine.protocol import Ending
from bifatlas.continuation.orbit import change_along
from bifatlas.continuation.tolerances import EQUILIBRIA, ORBITS
from bifatlas.diagrams.results import Atlas, Curve, Diagram, Family
from bifatlas.systems.angles import nearest, whole_turns
from bifatlas.systems.field import Field, Window
from bifatlas.systems.model import Model
from bifatlas.systems.scales import axes_of, ruler, scale

SAME_VALUE = 2 * ORBITS  # of a parameter, in its scale
_SAME_STATE = 10 * ORBITS  # a state near a fold is less accurate than the parameter
_SAME_CYCLE, _SAME_CONNECTION = 1e-3, 1e-2  # of the period and the extent. A connection's also depends on its cut-off.
_SAME_SECTION = 2e-4  # of the scales: the points of two cycles on a stroboscopic section, even at a fold
_BULGE = 0.03  # how far an orbit's extremes may stray between two steps, as a share of its extent


def _units(solution: Solution) -> Array:
    return scale(ruler(solution.model), np.abs(extremes(solution)).max(axis=0))


def same_parameters(a: Solution, b: Solution, window: Window) -> bool:
    if any(abs(a.parameters[name] - b.parameters[name]) > SAME_VALUE * (hi - lo) for name, (lo, hi) in window.items()):
        return False
    p, q = np.array([[each.parameters[name] for name in window] for each in (a, b)])
    return not window or bool(np.all(np.abs(p - q) <= SAME_VALUE * axes_of(a.model, window).span(p)))


def same_solution(a: Solution, b: Solution, window: Window) -> bool:
    if not same_parameters(a, b, window):
        return False
    if isinstance(a, Equilibrium) and isinstance(b, Equilibrium):
        x, y = np.array([*a.state.values()]), np.array([*b.state.values()])
        return bool(np.all(np.abs(_apart(a.model, x, y)) <= _SAME_STATE * _units(a)))
    if isinstance(a, Connection) and isinstance(b, Connection):
        ends = same_solution(a.source, b.source, window) and same_solution(a.target, b.target, window)
        return ends and _same_extent(a, b, _SAME_CONNECTION)
    if isinstance(a, Cycle) and isinstance(b, Cycle) and a.order:  # those of one tongue differ in little but phase
        gaps = np.abs(_apart(a.model, a._section[:, None], b._section)) / _units(a)
        alike = (a.orbit._extremes == 0).all(axis=0) == (b.orbit._extremes == 0).all(axis=0)
        return a.order == b.order and bool(alike.all() and gaps.max(axis=2).min(axis=1).max() < _SAME_SECTION)
    if isinstance(a, Cycle) and isinstance(b, Cycle):
        return abs(a.period / b.period - 1) < _SAME_CYCLE and _same_extent(a, b, _SAME_CYCLE)
    return False


def _same_extent(a: Cycle | Connection, b: Cycle | Connection, tolerance: float) -> bool:
    first, second = _side_by_side(a, b)
    return bool(np.all(np.abs(first - second) <= tolerance * (first[1] - first[0]) + EQUILIBRIA * _units(a)))


def _apart(model: Model, x: Array, y: Array) -> Array:
    return nearest(x - y, model._cuts_and_turns()[1]) if model._circles else np.asarray(x - y)


def _side_by_side(*solutions: Solution) -> list[Array]:
    """Their `extremes`, with each angle in the turn of the first. One that winds has none, and gets zeros."""
    found = [*map(extremes, solutions)]
    if not solutions[0].model._circles:
        return found
    turns = solutions[0].model._cuts_and_turns()[1]
    series = [each.orbit.series for each in solutions if isinstance(each, Cycle | Connection)]
    winds = np.any([0 * turns, *(whole_turns(change_along(each), turns) for each in series)], axis=0)
    return [np.where(winds, 0, each - whole_turns((each - found[0]).mean(axis=0), turns)) for each in found]


def extremes(solution: Solution) -> Array:
    """The least and the greatest value of each state, a row each."""
    if isinstance(solution, Equilibrium):
        return np.array([[*solution.state.values()]] * 2)
    assert isinstance(solution, Cycle | Connection)
    return solution.orbit._extremes


def held_states(field: Field, families: Iterable[Family]) -> Array:
    """The extremes of the solutions that estimated bounds must hold: all but those on their way to infinity."""
    rows = [np.zeros((0, len(field.model.variables)))]
    for family in families if field.unbounded else ():
        if isinstance(family, Curve) and family.kind == Kind.INF:
            continue
        special = {id(point.solution) for point in family.points}
        for solution in family.solutions:
            states = extremes(solution)
            if (
                Ending.INFINITY not in family.endings
                or id(solution) in special
                or field.remoteness(states[:, field.kept]) < 1
            ):
                rows.append(states)
    return np.vstack(rows)


def between(solution: Solution, a: Solution, b: Solution) -> bool:
    """Whether a solution could lie on the arc between two neighbours of a family, judged by the extremes of each."""
    own, first, second = _side_by_side(solution, a, b)
    widths = _units(solution)
    margin = 0.5 * np.abs((first - second) / widths).max() + _BULGE * ((own[1] - own[0]) / widths).max() + _SAME_STATE
    return bool(
        np.all(np.abs(own - np.clip(own, np.minimum(first, second), np.maximum(first, second))) <= margin * widths)
    )


def same_point(a: Point, b: Point, window: Window) -> bool:
    return (a.kind, a.name) == (b.kind, b.name) and same_solution(a.solution, b.solution, window)


def distinct(points: list[Point], window: Window) -> list[Point]:
    """Each special point once, in the order of the window's parameters."""
    kept: list[Point] = []
    for point in points:
        if not any(same_point(point, other, window) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: [point.parameters[name] for name in window])


def shown_points(result: Diagram | Atlas | Family) -> list[Point]:
    """The special points, without the fold that each SNIC also is."""
    loops = [point.solution for point in result.points if point.kind == Kind.SNIC]
    return [
        point
        for point in result.points
        if not (point.kind == Kind.LP and any(same_solution(point.solution, loop, result.window) for loop in loops))
    ]
