"""What the numerics could not settle, in a form that programs can read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum

from shapely.errors import ShapelyError

from bifatlas.errors import InputError, ModelError


class Doubt(StrEnum):
    """The kinds of thing that may be left unresolved. docs/limits.md says what to do about each."""

    INTERRUPTED = "interrupted"
    BUDGET = "budget"
    CONTINUUM = "continuum"
    BAND = "band"
    START = "start"
    STALL = "stall"
    END = "end"
    STABILITY = "stability"
    CASCADE = "cascade"
    COINCIDENCE = "coincidence"
    ATTRACTOR = "attractor"
    ORBIT = "orbit"
    SEPARATRIX = "separatrix"
    JUMP = "jump"
    DRIFT = "drift"
    MISMATCH = "mismatch"
    FAILURE = "failure"
    OTHER = "other"


def listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.8g}" for name, value in values.items())


@dataclass(frozen=True)
class Unresolved:
    """Something that the numerics could not settle: what, at which parameter values, and of which `kind`."""

    reason: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    kind: Doubt = Doubt.OTHER

    def __str__(self) -> str:
        return f"{self.reason} (at {listing(self.parameters)})" if self.parameters else self.reason


def doubt(kind: Doubt, reason: str) -> Unresolved:
    """A doubt whose place is yet to be given."""
    return Unresolved(reason, {}, kind)


WAVES = doubt(
    Doubt.BUDGET,
    "Solutions go on in wave after wave of a periodic function, and only the first are listed. Give bounds to choose.",
)
INTERRUPTED = doubt(Doubt.INTERRUPTED, "The analysis was interrupted, so this result is partial.")


def placed(unresolved: Unresolved, where: Mapping[str, float]) -> Unresolved:
    """The doubt at these values of the parameters for which it has none."""
    return replace(unresolved, parameters={**where, **unresolved.parameters})


@contextmanager
def guarded(doubts: list[Unresolved], task: str, where: Mapping[str, float] | None = None) -> Iterator[None]:
    """If the numerics break down in one task, list that, and let the rest of the analysis go on."""
    try:
        yield
    except (InputError, ModelError):
        raise
    except (ArithmeticError, ValueError, ShapelyError) as error:  # LinAlgError and SolverError are among these
        doubts.append(Unresolved(f"{task} broke down: {str(error).rstrip('.')}.", dict(where or {}), Doubt.FAILURE))
