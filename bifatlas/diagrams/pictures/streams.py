"""The flow and the nullclines of a planar view, as paths of places."""

from collections.abc import Iterator

import numpy as np
import shapely
from contourpy import contour_generator

from bifatlas.arrays import Array
from bifatlas.continuation.flow.integration import Flow
from bifatlas.diagrams.pictures.style import along, lengths
from bifatlas.diagrams.pictures.view import View

_NODES = 140  # along each side of the grid on which nullclines are sought


def streamlines(view: View, obstacles: list[Array], cells: int = 20) -> Iterator[Array]:
    """Evenly spread pieces of orbit: each ends where it enters a cell of a grid that another has passed through."""
    (low, high), taken = view.box, np.zeros((cells, cells), bool)

    def sampled(path: Array) -> tuple[Array, Array]:
        """Points at short, equal distances along the part of a path that is in view; and their cells."""
        outside = np.flatnonzero(~((path >= low - 1e-9) & (path <= high + 1e-9)).all(axis=1))
        path = path[: outside[0] + 1] if len(outside) else path
        points = along(path, np.arange(0, min(lengths(path)[-1], 4), 0.004))
        points = points[np.logical_and.accumulate(shapely.intersects_xy(view.domain, *points.T))]
        return points, np.minimum(points * cells, cells - 1).astype(int)

    def free(path: Array, used: set[tuple[int, int]]) -> Array:
        points, indices = sampled(path)
        for k in np.flatnonzero(np.diff(indices, axis=0).any(axis=1)) + 1:
            if taken[cell := (indices[k, 0], indices[k, 1])] or cell in used:
                return points[:k]
            used.add(cell)
        return points

    for path in obstacles:
        inside = path[((path > low + 0.01) & (path < high - 0.01)).all(axis=1)]
        taken[*(inside * cells).astype(int).T] = True
    for number in np.random.default_rng(0).permutation(cells**2):
        cell = divmod(int(number), cells)
        seed = (np.array(cell) + 0.5) / cells
        if taken[cell] or not shapely.contains_xy(view.domain, *seed):
            continue
        used = {cell}
        line = np.vstack((free(view.orbit(seed, -1, 30), used)[::-1], free(view.orbit(seed, 1, 30), used)))
        if len(used) > 3:
            taken[*np.transpose(list(used))] = True
            yield line


def sample_orbits(view: View, count: int = 8) -> Iterator[Array]:
    """For a projection, orbits from all over the view. States that are not shown start at an equilibrium's values."""
    field, generator = view.field, np.random.default_rng(0)
    stable = sorted(view.portrait.equilibria, key=lambda point: point.stability != "stable")
    base = field.restrict(stable[0].state) if stable else field.core.mean(axis=0)
    for shares in generator.uniform(0.05, 0.95, (count, len(view.names))):
        wanted = view.values(view.box[0] + shares * (view.box[1] - view.box[0]))
        x = base + np.linalg.pinv(view.matrix) @ (wanted - view.offset - view.matrix @ base)
        if field.margins(x).min() >= 0:
            flow = Flow(field, x, tolerance=1e-3)
            path = view.path(flow.orbit([flow.run(flow.chart(x), steps=100)]))
            free = [name in view.portrait.model.angles for name in view.names]
            yield path[np.logical_and.accumulate(((np.abs(path - 0.5) < 0.55) | free).all(axis=1))]


def nullclines(view: View) -> Iterator[tuple[str, list[Array]]]:
    """Each variable's name, with the curves on which it does not change."""
    field, (low, high) = view.field, view.box

    direct = [view.independent.index(name) if name in view.independent else None for name in view.names]

    def rates(places: Array) -> Array:
        """Per head where a state is a factor of its rate, so that a nullcline which crosses an axis is not bent."""
        states = view.state(places).reshape(-1, 2)
        per_head = np.array([field.deflated.linearise(field.inputs(x))[0] for x in states])
        with np.errstate(all="ignore"):
            whole = (per_head * states**field.powers) @ view.matrix.T
        columns = [whole[:, axis] if i is None else per_head[:, i] for axis, i in enumerate(direct)]
        return np.column_stack(columns).reshape(places.shape)

    # Extra nodes by the edges keep a nullcline whole where the field is undefined on the edge itself.
    shares = np.concatenate(([0, 1e-4], np.linspace(0, 1, _NODES)[1:-1], [1 - 1e-4, 1]))
    grid = np.stack(np.meshgrid(*(low + shares[:, None] * (high - low)).T), axis=-1)
    values = rates(grid)
    for axis, i in enumerate(direct):
        heights = np.ma.masked_invalid(values[..., axis])
        paths = []
        for line in contour_generator(grid[..., 0], grid[..., 1], heights, line_type="Separate").lines(0):
            path = np.array(line, float)
            # A rate changes its sign at a pole too, but there it is larger than it is a little way off.
            around = np.abs(
                [
                    rates(np.clip(path + step, low, high))[:, axis]
                    for step in np.vstack((np.eye(2), -np.eye(2))) * 3 / _NODES
                ]
            )
            path[np.abs(rates(path)[:, axis]) > 0.5 * np.nan_to_num(around).max(axis=0)] = np.nan
            path[~shapely.intersects_xy(view.domain, *path.T)] = np.nan
            paths.append(path)
        zero = view.place(dict.fromkeys(view.names, 0.0))[axis]
        if i is not None and field.invariant[i] and low[axis] <= zero <= high[axis]:
            paths.append(np.where(np.arange(2) == axis, zero, view.box))
        yield view.names[axis], paths
