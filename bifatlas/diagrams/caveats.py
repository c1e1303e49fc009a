"""What the form of a field leaves in doubt, whatever is found: jumps, and states that only accumulate."""

from collections.abc import Iterator

import numpy as np
import symengine as se

from bifatlas.arrays import Array
from bifatlas.continuation.doubts import Doubt, Unresolved, listing
from bifatlas.continuation.equilibria import corners
from bifatlas.continuation.equilibria.starts import scattered
from bifatlas.continuation.tolerances import ROUND_OFF, SLACK
from bifatlas.systems.conservation import conservation_laws
from bifatlas.systems.expressions.algebra import names_of, parts
from bifatlas.systems.field import Field

_TRIALS = 12  # points from which the way to each switch is sought
_NEWTON_STEPS = 30


def caveats(field: Field) -> list[Unresolved]:
    return _drift_doubts(field) + _turn_doubts(field) + _jump_doubts(field)


def _drift_doubts(field: Field) -> list[Unresolved]:
    """A state that enters no rate may drift for ever. The whole then has no equilibrium or cycle, but the rest may."""
    used = set().union(*(rate.free_symbols for rate in field.rates))
    names = [
        field.model.variables[i]
        for i, x in zip(field.kept, field.symbols[0])
        if x not in used and not field.all_turns[i]
    ]
    # Totals may tie such states to the others, and so hide them. They still drift, if they outnumber their totals.
    model = field.model
    idle = [i for i, x in enumerate(model.variables) if x not in names_of(model._rates) and not field.all_turns[i]]
    if (
        idle
        and not names
        and len(laws := conservation_laws(model)[0])
        and np.linalg.matrix_rank(laws[:, idle]) < len(idle)
    ):
        names = [model.variables[i] for i in idle if model._rates[i] != 0]
    reason = (
        f"No rate depends on {', '.join(names)}, which may drift for ever. What the other states do meanwhile is not "
        "analysed: leave out such equations."
    )
    return [Unresolved(reason, {}, Doubt.DRIFT)] if 0 < len(names) < len(model.variables) else []


def _turn_doubts(field: Field) -> list[Unresolved]:
    """A state that would be an angle, but for a turn that changes across the window, is followed on the line."""
    model = field.model
    names = [name for name in model._with_varied_turn(field.free) if name not in model._given_bounds()]
    reason = (
        f"The equations are periodic in {', '.join(names)}, but with a period that is varied, so cycles that wind are "
        "not searched for. If that state is the time, write t; otherwise rescale it."
    )
    return [Unresolved(reason, {}, Doubt.DRIFT)] * bool(names)


def _jump_doubts(field: Field) -> list[Unresolved]:
    """Corners are analysed, but along a jump orbits may slide. This lists the first among the states that count."""
    states = set(map(se.Symbol, field.model.variables))
    for part in parts(*field.model._rates):
        if isinstance(part, se.floor) and part.free_symbols & states:
            reason = f"The field may jump where {part.args[0]} is a whole number. Sliding there is not analysed."
            return [Unresolved(reason, {}, Doubt.JUMP)]
    for z in _jumps(field):
        reason = (
            f"The field jumps at {listing(field.state(z[: field.n]))}. Sliding and crossing there are not analysed."
        )
        return [Unresolved(reason, dict(zip(field.free, z[field.n :].tolist())), Doubt.JUMP)]
    return []


def _jumps(field: Field) -> Iterator[Array]:
    """Points [x, p] at which the field jumps. On a line, only a jump that stops the flow matters."""
    shares = np.random.default_rng(0).random((_TRIALS * bool(field.switches), field.n + len(field.free)))
    for x, share in zip(scattered(field, shares[:, : field.n]), shares[:, field.n :]):
        for k in range(field.switches):
            if (z := _onto_switch(field, np.append(x, field.axes.value(share)), k)) is not None:
                below, above = corners.either_side(field, corners.sides_at(field, z), k)
                slope = field.switching(z)[1][k, 0]
                stops = below.linearise(z)[0][0] * slope > 0 > above.linearise(z)[0][0] * slope
                if corners.jumps(below, above, z) and (field.n > 1 or stops):
                    yield z


def _onto_switch(field: Field, z: Array, k: int) -> Array | None:
    """The state on switch k that Gauss-Newton reaches from z, if it is one that counts."""
    x = z[: field.n]
    for _ in range(_NEWTON_STEPS):
        (values, gradients), units = field.switching(z), field.scale(x)
        slope = gradients[k, : field.n] * units
        if not 0 < slope @ slope < np.inf:
            break
        x -= values[k] * units * slope / (slope @ slope)
        if abs(values[k]) < ROUND_OFF * np.linalg.norm(slope):
            return z if field.margins(x).min() > SLACK else None  # a jump on the bounds is never crossed
    return None
