"""Step control: how long the next step is.

A step turns by an angle in proportion to its length, so the next is scaled to turn by the nominal one (Allgower and
Georg, Introduction to Numerical Continuation Methods, chapter 6). It also goes only a little past the place where a
test function is due to vanish: a step over two zeros would see neither.
"""

from math import inf

from bifatlas.arrays import Array
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.native.records import Record
from bifatlas.continuation.tolerances import NEWTON

SHORTEST = NEWTON  # a shorter step would be lost in the corrector's tolerance
# First steps. They are not round, or one could land on a special point, since those often lie at round values.
FIRST, BOLD, BOLDEST = 0.0137, 0.0437, 0.137
PAST_A_CORNER = 1e-3  # the first step on a new piece, of whose curvature nothing is known
SUSPECT = 2  # rejections in a row, after which the fault may lie with the point and not with the step

_MOST_GROWTH = 2.5  # from one step to the next
_OVERSHOOT = 1.5  # times the distance to a test function's extrapolated zero
_LEAST_SHARE, _LEAST_CAP = 1 / 4, 1e-3  # of the last step, and at all: a test that only nears zero must not stop us


class Control(Record):
    size: float  # the length that the curvature allows
    cap: float = inf  # and that the test functions do
    rejections: int  # in a row
    tries: int  # that are left
    # Of the last try
    chord: float  # the distance from the step before
    angle: float  # between the two tangents
    deviation: float  # that angle, or the one that the corrector's distance implies, whichever is larger


@inner
def length(control: Control) -> float:
    return min(control.size, control.cap)


@inner
def reject(control: Control) -> None:
    control.size, control.rejections = length(control) / 2, control.rejections + 1


@inner
def accept(control: Control, nominal_angle: float, before: Array, after: Array) -> None:
    """Choose the next length. `before` and `after` are the test functions' values at the ends of the last step."""
    chord, due = control.chord, inf
    for k in range(min(len(before), len(after))):
        if before[k] * after[k] > 0 and abs(after[k]) < abs(before[k]):
            due = min(due, after[k] / (before[k] - after[k]))
    size = min(chord * nominal_angle / (control.deviation + NEWTON), max(_MOST_GROWTH * chord, control.size))
    control.size, control.rejections = max(size, 2 * SHORTEST), 0
    control.cap = max(_OVERSHOOT * chord * due, max(_LEAST_SHARE * chord, _LEAST_CAP))
