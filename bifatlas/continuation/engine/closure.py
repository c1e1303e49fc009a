"""A curve has come back when it crosses the plane through its first point, from behind, at that point."""

import numpy as np

from bifatlas.arrays import Array, Vector
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.native.records import Record


class Closure(Record):
    start: Vector
    normal: Vector  # of the plane: the first chord
    oriented: bool  # whether that is known
    behind: bool  # whether any step so far has been
    crossed: bool  # whether the last step has crossed, near the start

    def gap(self, step: Step) -> float:
        """From the start."""
        return float(np.abs(step.place - self.start).max())


@inner
def note(closure: Closure, before: Array, after: Array) -> None:
    """Take in a step between these two places."""
    start, normal, was, now, radii, chord = closure.start, closure.normal, 0.0, 0.0, 0.0, 0.0
    for i in range(len(start)):
        a, b = before[i] - start[i], after[i] - start[i]
        normal[i] = normal[i] if closure.oriented else b
        was, now = was + a * normal[i], now + b * normal[i]
        radii, chord = radii + a * a + b * b, chord + (b - a) * (b - a)
    closure.behind = closure.behind or (closure.oriented and not now > 0)
    closure.crossed, closure.oriented = closure.behind and was < 0 < now and radii <= 4 * chord, True
