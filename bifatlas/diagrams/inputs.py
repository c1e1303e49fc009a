"""Checks on what users pass to the analyses."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from bifatlas.continuation.bifurcations.kinds import CustomKind
from bifatlas.continuation.equilibria.starts import scattered
from bifatlas.diagrams.extents import measured
from bifatlas.errors import InputError, ModelError
from bifatlas.systems.expressions.checks import brief, check_named, check_range
from bifatlas.systems.field import Field, Window
from bifatlas.systems.model import Model

DETAILS = ("equilibria", "dynamics", "connections")
_TRIALS = 20  # scattered points, at one of which at least each equation must have a value


def checked_window(model: Model, vary: Any, counts: tuple[int, ...], verb: str) -> Window:
    """The ranges of the parameters to vary, of which `verb` takes one of these numbers."""
    if not isinstance(model, Model):
        raise InputError(
            f"{verb} takes a Model, not {brief(model)}. Use Model(...), catalog(name) or read_model(path)."
        )
    if not hasattr(vary, "items"):
        raise InputError(f"{verb} takes each parameter's range by name, as in {{'p': (0, 1)}}, not {brief(vary)}.")
    ranges = check_named("the window", vary).items()
    window = {model._settable(name): check_range(name, pair) for name, pair in ranges}
    if len(window) not in counts:
        wanted = " or ".join(("no", "one", "two")[count] for count in counts)
        hint = {1: " Use diagram for one.", 2: " Use atlas for two."}.get(len(window), "")
        raise InputError(f"{verb} varies {wanted} parameter{'s' * (counts != (1,))}, and got {len(window)}.{hint}")
    return window


def checked_kinds(kinds: Any, cycles: bool) -> tuple[CustomKind, ...]:
    """A user's own kinds, for an analysis that does or does not look for cycles."""
    own = tuple(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else (None,)
    if not all(isinstance(kind, CustomKind) for kind in own):
        raise InputError(f"kinds takes a list of your own, as in kinds=[CustomKind(…)], not {brief(kinds)}.")
    for kind in own:
        if own.count(kind) > 1:
            raise InputError(f"Two of the kinds are named {kind}.")
        if kind.of == "cycles" and not cycles:
            raise InputError(f"{kind} is a kind of cycles, and these settings look for equilibria alone.")
    return cast(tuple[CustomKind, ...], own)


def check_search(model: Model, window: Window, detail: str) -> None:
    """Whether there is anything to find at this level of detail."""
    model = model._over(window)
    if model._time is not None and detail == "equilibria":
        raise InputError("A forced model has no equilibria, so its cycles cannot be left out.")
    if (model._time is not None or model.discrete) and detail == "connections":
        raise InputError('The manifolds of saddles are followed in autonomous flows alone. Use the detail "dynamics".')


def prepared(model: Model, window: Window) -> Field:
    """The field of the model with all its scales, once it is known to have values somewhere."""
    field = Field(measured(model, window), window)
    shares = np.random.default_rng(0).random((_TRIALS, field.n + len(window)))
    points = np.hstack((scattered(field, shares[:, : field.n]), field.axes.value(shares[:, field.n :])))
    finite = np.isfinite([field.linearise(z)[0] for z in points]).any(axis=0)
    if not finite.all():
        name = model.variables[field.kept[int(finite.argmin())]]
        raise ModelError(
            f"The equation for {name!r} is not finite anywhere that was tried within the bounds. "
            "Look for a division by a parameter that is zero, or a root or logarithm of a negative number."
        )
    return field
