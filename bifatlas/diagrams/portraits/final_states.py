"""Where equilibria are not isolated, the one that matters is that on which the orbit from the initial state ends."""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.conversion import equilibrium
from bifatlas.continuation.bifurcations.solutions import Equilibrium
from bifatlas.continuation.equilibria.isolation import is_isolated, is_singular
from bifatlas.continuation.flow import radau
from bifatlas.continuation.flow.integration import Flow
from bifatlas.systems.field import Field

_TOLERANCE = 1e-4  # of the integration, as in `simulate`: nothing corrects its error afterwards
_MOST_STEPS = 5000
_GONE = 1e-9  # what is left of a decay when the orbit counts as at rest, in the state's least scale


def at_rest(field: Field, x: Array) -> Array:
    """The end of an orbit, without the last traces of the states that were on their way to zero."""
    return np.where(np.abs(x) < _GONE * field.least, 0.0, x)


def on_continuum(field: Field, x: Array) -> bool:
    return is_singular(field, x) and not is_isolated(field, x)


def final_state(field: Field) -> Equilibrium | None:
    """The equilibrium on which the orbit from the initial state comes to rest, if it does."""
    start = field.restrict(field.start)
    flow = Flow(field, start, tolerance=_TOLERANCE)
    stretch = flow.run(flow.chart(start), steps=_MOST_STEPS)
    # The round-off of a large total can keep the steps short, so rest is also judged by the later half of the orbit.
    late = flow.state(stretch.series[_MOST_STEPS // 2 :, 0])
    still = stretch.outcome == radau.FULL and np.all(np.ptp(late, axis=0) < _GONE * field.around(late))
    settled = still or stretch.outcome in (radau.AT_REST, radau.TIME_UP)
    return equilibrium(field, at_rest(field, flow.state(stretch.end))) if settled else None
