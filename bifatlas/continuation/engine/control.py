"""Step control: pure functions from its state and a step's outcome to its next state. They take only numbers.

A step turns by an angle in proportion to its length, so the next is scaled to turn by the nominal one (Allgower and
Georg, Introduction to Numerical Continuation Methods, chapter 6). It also goes only a little past the place where a
test function is due to vanish: a step over two zeros would see neither.
"""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from bifatlas.continuation.tolerances import NEWTON

SHORTEST = NEWTON  # a shorter step would be lost in the corrector's tolerance
# First steps. They are not round, or one could land on a special point, since those often lie at round values.
FIRST, BOLD, BOLDEST = 0.0137, 0.0437, 0.137
PAST_A_CORNER = 1e-3  # the first step on a new piece, of whose curvature nothing is known
SUSPECT = 2  # rejections in a row, after which the fault may lie with the point and not with the step

_MOST_GROWTH = 2.5  # from one step to the next
_OVERSHOOT = 1.5  # times the distance to a test function's extrapolated zero
_LEAST_SHARE, _LEAST_CAP = 1 / 4, 1e-3  # of the last step, and at all: a test that only nears zero must not stop us


class Control(NamedTuple):
    """The step length that the curvature allows, and the cap that the test functions put on it."""

    size: float
    cap: float = inf
    rejections: int = 0  # in a row

    @property
    def length(self) -> float:
        return min(self.size, self.cap)


def at_most(control: Control, longest: float) -> Control:
    return Control(min(control.size, longest), control.cap, control.rejections)


def rejected(control: Control) -> Control:
    return Control(control.length / 2, control.cap, control.rejections + 1)


def accepted(
    control: Control, chord: float, deviation: float, nominal_angle: float, tests: Iterable[tuple[float, float]]
) -> Control:
    """The state after a step of this chord. `tests` has each test function's values before and after it."""
    size = min(chord * nominal_angle / (deviation + NEWTON), max(_MOST_GROWTH * chord, control.size))
    due = min((new / (old - new) for old, new in tests if old * new > 0 and abs(new) < abs(old)), default=inf)
    return Control(max(size, 2 * SHORTEST), max(_OVERSHOOT * chord * due, _LEAST_SHARE * chord, _LEAST_CAP))
