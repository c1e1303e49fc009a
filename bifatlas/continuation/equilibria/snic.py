"""Saddle-nodes on an invariant circle: the stretch of a fold curve on which the saddle-node's separatrix returns."""

from typing import Any

import numpy as np

from bifatlas.arrays import TINY
from bifatlas.continuation.engine.field_problem import owner
from bifatlas.continuation.engine.protocol import Ending, Step, within_limits
from bifatlas.continuation.engine.stepper import beside
from bifatlas.continuation.equilibria.folds import Folds
from bifatlas.continuation.equilibria.steady import Steady
from bifatlas.continuation.flow.integration import Flow

_OFFSET = 1e-4  # from the saddle-node, as a share of the scales
_LONGER = 1e3  # the orbit needs a time 1/(a·offset) to leave; so many times as long brings it so many times closer
_MOST_STEPS = 1000
_BESIDE = 0.01  # the arclength from the end of the loops, at which they are plainly there
_LOCATED = _OFFSET / 100  # of a step. An orbit that starts that far off cannot place the end of the loops any better.


class SaddleNodeLoops(Folds):
    """The curve ends where the loop comes back along the strong direction, and a homoclinic curve takes over."""

    precision = _LOCATED

    def observe(self, step: Step) -> Any:
        return Steady.observe(self, step).noted(limits={Ending.JUNCTION: 1.0 if self.returns(step) else -1.0})

    def returns(self, step: Step) -> bool:
        """Whether the orbit that leaves along the centre direction comes back along it, from the other side."""
        u, n, scale = step.u, self.n, 1 / step.weights[: self.n]
        local = self.field.local(u)
        if not np.isfinite(local.jacobian).all():
            return False
        left, _, right = np.linalg.svd(local.jacobian * scale / scale[:, None])
        v, w = right[-1] * scale, left[:, -1] / scale
        a = w @ local.forms(2)(v, v) / (2 * w @ v)  # on the centre manifold, s' = a·s²
        sense = -np.sign(local.jacobian.trace()) if n > 1 else 1  # an unstable loop is followed backwards
        start = u[:n] + np.sign(a) * sense * _OFFSET * np.where(self.face, 0, v)
        flow = Flow(self.field.piece(None).at(u[self.where]), start)
        end = flow.run(flow.chart(start), sense * _LONGER / (abs(a) * _OFFSET + TINY), _MOST_STEPS).end
        return bool(np.abs(self.field.apart(flow.state(end), u[:n]) / scale).max() < _OFFSET / 10)


def saddle_node_loops_beside(fold: Step | None) -> Step | None:
    """A first step to whichever side of their end the loops lie."""
    for near in (beside(fold, way * _BESIDE) for way in (1, -1)) if fold else ():
        if near and (step := SaddleNodeLoops(owner(near).field, near.u).start()) and within_limits(step):
            return step
    return None
