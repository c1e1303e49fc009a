"""Where an orbit in the plane returns to a Poincaré section.

The section is a ray (x₀, x₁, axis, ±1): the half-line from that point, along that axis, in that direction. An orbit has
returned once its signed crossings of the ray, the start included, add up to ±2.
"""

from bifatlas.arrays import Array
from bifatlas.continuation.basis import DEGREE, RADAU
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.stages import value_at

_BISECTIONS = 24  # place a crossing to 1e-7 of a step; `project_to_ray` then squares that error


@inner
def count_crossings(series: Array, nodes: Array, ray: Array, winding: int, first: bool) -> tuple[int, float]:
    """Add one step's signed crossings of the ray. If they complete a turn, also give the fraction of the step."""
    along = int(ray[2])
    across = 1 - along
    for s in range(DEGREE):
        above = nodes[s + 1, across] > ray[across]
        if first and s == 0:
            winding = 1 if above else -1
        elif above != (nodes[s, across] > ray[across]):
            low, high = RADAU.nodes[s], RADAU.nodes[s + 1]
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                crossed = (value_at(series, across, middle) > ray[across]) == above
                low, high = (low, middle) if crossed else (middle, high)
            if (value_at(series, along, high) - ray[along]) * ray[3] > 0:
                winding += 1 if above else -1
                if abs(winding) == 2:
                    return winding, high
    return winding, 0.0


@inner
def project_to_ray(nodes: Array, table: Array, ray: Array, x: Array) -> float:
    """Set x to the step's end, moved along the field in `table` onto the ray. Return the time by which it overshot."""
    along = int(ray[2])
    across = 1 - along
    overshoot = (nodes[DEGREE, across] - ray[across]) / table[across, 0]
    x[along], x[across] = nodes[DEGREE, along] - overshoot * table[along, 0], ray[across]
    return float(overshoot)
