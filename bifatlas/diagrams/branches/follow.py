"""One branch or curve, for those who steer by hand."""

from collections.abc import Iterator, Mapping

import numpy as np

from bifatlas.arrays import quietly
from bifatlas.continuation.bifurcations.conversion import solution_of
from bifatlas.continuation.bifurcations.kinds import AnyKind, Kind, bifurcation
from bifatlas.continuation.bifurcations.restart import Start, branch_starts, curve_starts, curves_at, resume
from bifatlas.continuation.bifurcations.solutions import Connection, Cycle, Equilibrium, Point, Solution
from bifatlas.continuation.bifurcations.watch import Measure, Watch, checked, watched
from bifatlas.continuation.doubts import listing
from bifatlas.continuation.engine.field_problem import owner
from bifatlas.continuation.engine.protocol import Ending, Step
from bifatlas.continuation.engine.stepper import reverse
from bifatlas.continuation.tolerances import SLACK
from bifatlas.diagrams.branches.families import nodes_from, trace_branch, trace_curve
from bifatlas.diagrams.extents import with_fixed_circles
from bifatlas.diagrams.inputs import checked_window
from bifatlas.diagrams.results import Branch, Curve
from bifatlas.errors import InputError, SolverError
from bifatlas.systems.expressions.checks import brief, check_member
from bifatlas.systems.field import Field, Window


@quietly
def follow(
    start: Point | Solution,
    vary: Window,
    *,
    kind: str | None = None,
    side: int = 0,
    tests: Mapping[str, Measure] | None = None,
    until: Measure | None = None,
) -> Branch | Curve:
    """Continue one solution or special point within a window.

    ======================= ================================== =======================================
    From                    One parameter gives                Two parameters give
    ======================= ================================== =======================================
    an equilibrium          its branch
    a cycle                 its branch                         the cycles of the same period (ISO)
    LP, LPC, NS             the branch through it              its curve
    H                       the cycles born there              its curve
    BP                      either branch through it           its curve
    PD, BPC                 the branch born there              its curve
    BC, or your own kind    the branch through it              its curve
    HOM, HET, SNIC                                             its curve
    codimension two                                            a curve that starts there: see `kind`
    ======================= ================================== =======================================

    `kind` chooses among the curves at a point of codimension two. BT has "HOM" (the default), "H" and "LP"; GH has
    "LPC" and "H"; ZH has "NS", "H" and "LP"; HH has "NS" and "H". The manual's page on methods lists the rest. Where
    there are two curves or branches to take (at HH, BP and BPC, say), `side` 0 or 1 chooses.

    `tests` names functions from a solution to a number. Each change of sign is located, as a point of kind UZ with that
    `name`. `until` is one more such function: the family ends where it changes sign.

    >>> from bifatlas import Model, portrait
    >>> [start] = portrait(Model({"x": "p - x^3"}, {"p": 1}, {"x": (0, 9)})).equilibria
    >>> [point] = follow(start, {"p": (1, 99)}, tests={"two": lambda found: found.state["x"] - 2}).points
    >>> point
    Point(two: p=8)
    """
    curve, first, origin = _set_out(start, vary, kind, side)
    first = _watched(first, tests, until)
    return trace_curve(curve, first, origin) if curve else trace_branch(first, origin)[0]


@quietly
def trace(
    start: Point | Solution,
    vary: Window,
    *,
    kind: str | None = None,
    side: int = 0,
    tests: Mapping[str, Measure] | None = None,
    until: Measure | None = None,
    backwards: bool = False,
) -> Iterator[Solution | Point]:
    """Step through what `follow` would give, one way, computing each solution only when it is asked for.

    A special solution comes as its `Point`. A family that is born at the start leads away from it; any other sets out
    with the first parameter growing, or falling if `backwards`. If continuation stops short, `SolverError` is raised.
    """
    _, first, origin = _set_out(start, vary, kind, side)
    first = _watched(first, tests, until)
    if not origin and (first.tangent[owner(first).where][0] < 0) != bool(backwards):
        first = reverse(first).marked(event=first.event)

    def solutions() -> Iterator[Solution | Point]:
        yield from [origin] if origin else []
        nodes = nodes_from(first, origin)
        while node := quietly(next)(nodes, None):
            yield node.point or node.solution
            if node.ending in (Ending.STALLED, Ending.BUDGET):
                raise SolverError(f"{node.doubt} The last solution was at {listing(node.solution.parameters)}.")

    return solutions()


def _watched(first: Step, tests: Mapping[str, Measure] | None, until: Measure | None) -> Step:
    """The first step, in a problem that also has the user's test functions and stopping rule."""
    if tests is not None and not (hasattr(tests, "items") and all(isinstance(name, str) for name in tests)):
        raise InputError(f"tests takes functions by name, as in {{'name': function}}, not {brief(tests)}.")
    named = {f"UZ {name}": checked(f"The test {name!r}", test) for name, test in (tests or {}).items()}
    limits: dict[str, Measure] = {}
    if until is not None:
        rule = checked("until", until)
        if not abs(sign := np.sign(rule(solution_of(first)))) > 0:
            raise InputError("until must have a sign at the start, so that it can change. There it is zero, or NaN.")
        limits[Ending.RULE] = lambda solution: sign * rule(solution)
    return watched(first, Watch(named, limits))


def _set_out(
    start: Point | Solution, vary: Window, kind: str | None, side: int
) -> tuple[AnyKind | None, Step, Point | None]:
    """The kind of curve, if it is one; the first step; and the point at which the family is born, if it is."""
    if not isinstance(start, Point | Solution):
        raise InputError(
            f"follow starts from a special point, an equilibrium, a cycle or a connection, not {brief(start)}."
        )
    solution = start.solution if isinstance(start, Point) else start
    window = checked_window(solution.model, vary, (1, 2), "follow")
    model = solution.model._at(solution.parameters)._over(window, anew=False)
    if model._time != solution.model._time:
        raise InputError(f"The model is forced once {' or '.join(window)} varies, and this start is not. Use diagram.")
    field = Field(with_fixed_circles(model, window), window)
    if field.window_margin(field.p) < -SLACK:
        raise InputError(f"The start, at {listing(dict(zip(window, field.p)))}, lies outside the window {window}.")
    point = start if isinstance(start, Point) and start.kind != Kind.UZ else None
    if len(window) == 2:
        return _curve(field, point or _as_point(solution), kind, side)
    if kind is not None:
        raise InputError("kind chooses among curves in two parameters, and only one is varied here.")
    if isinstance(solution, Connection) or (point and (point.kind == Kind.SNIC or bifurcation(point.kind).offspring)):
        raise InputError(f"A {point.kind if point else 'connection'} point is followed in two parameters, not one.")
    return None, *_chosen(branch_starts(field, point) if point else [Start(resume(field, None, solution))], side)


def _as_point(solution: Solution) -> Point:
    """A plain solution, as a point of the only curve that it can have."""
    if isinstance(solution, Equilibrium):
        raise InputError("In two parameters, equilibria form a surface. Follow a special point, or vary one parameter.")
    if isinstance(solution, Cycle) and solution.order:
        raise InputError(
            "In two parameters, these cycles form a surface. Follow a special point, or vary one parameter."
        )
    loop = isinstance(solution, Connection) and solution.homoclinic
    return Point(Kind.ISO if isinstance(solution, Cycle) else Kind.HOM if loop else Kind.HET, solution)


def _curve(field: Field, point: Point, kind: str | None, side: int) -> tuple[AnyKind, Step, Point | None]:
    kinds = {str(each): each for each in (*curves_at(field, point),) or (point.kind,)}
    chosen = kinds[check_member("kind of curve", kind or next(iter(kinds)), kinds)]
    starts = list(curve_starts(field, point, chosen))
    return chosen, *_chosen(starts, side)


def _chosen(starts: list[Start], side: int) -> tuple[Step, Point | None]:
    if side not in range(max(len(starts), 1)):
        raise InputError(f"side must be {' or '.join(map(str, range(max(len(starts), 1))))} here, not {brief(side)}.")
    first, origin = starts[side] if starts else (None, None)
    if first is None:
        raise SolverError("Nothing could be started from this point: the family does not exist here, or is degenerate.")
    return first, origin
