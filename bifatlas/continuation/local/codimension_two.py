"""The points of codimension two on the bifurcation curves of cycles, and of a map's fixed points.

Each is where a second condition holds: another multiplier reaches the unit circle, the critical pair reaches a root of
unity, or the normal form's coefficient vanishes. The cusp is told by the curve's shape, in `orbits.cycle_curves`.
"""

from collections.abc import Callable, Iterable
from math import asinh, cos, nan, pi, sin
from typing import Any

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.local import cycle_forms
from bifatlas.continuation.local.cycle_forms import Expansion
from bifatlas.continuation.local.multipliers import doubling_test, fold_test, pairs_on_circle, torus_test
from bifatlas.continuation.tolerances import ORBITS

Expander = Callable[[], Expansion]
NAMES = "R1", "R2", "R3", "R4", "LPPD", "LPNS", "PDNS", "NSNS", "GPD", "CH"
_POLES = {"GPD": {"LPPD", "R2"}, "CH": {"LPNS"}}
_CLEAR_OF_RESONANCE = 0.02  # of the angle: nearer to ±1, the pair's vectors are too ill-conditioned for a coefficient
_ON_THE_CIRCLE = 100 * ORBITS  # the logarithm of a multiplier at a located point


def on_folds(logs: Array) -> dict[str, float]:
    others = _without(logs, 0.0)
    return {"R1": fold_test(others), "LPPD": doubling_test(others), "LPNS": torus_test(others)} if len(others) else {}


def on_doublings(logs: Array, expansion: Expander) -> dict[str, float]:
    others = _without(logs, pi)
    tests = {"GPD": asinh(cycle_forms.evaluated(cycle_forms.flip, expansion)[0])}
    if len(others):
        tests |= {"R2": doubling_test(others), "LPPD": fold_test(others), "PDNS": torus_test(others)}
    return tests


def on_tori(logs: Array, expansion: Expander) -> dict[str, float]:
    """R1 and R2 are the curve's ends. Beyond them, no test has a value."""
    order = np.argsort(np.abs(logs.real))
    theta, others = abs(logs[order[0]].imag), logs[np.sort(order[2:])]
    clear = sin(theta) > _CLEAR_OF_RESONANCE
    l1 = cycle_forms.evaluated(lambda f: cycle_forms.neimark_sacker(f, theta), expansion)[0] if clear else nan
    tests = {"CH": asinh(l1), "R3": cos(theta) + 0.5, "R4": cos(theta)}
    if len(others):
        tests |= {"LPNS": fold_test(others), "PDNS": doubling_test(others), "NSNS": torus_test(others)}
    return tests


def resonance(logs: Array) -> str:
    """The name of the end of a Neimark-Sacker curve."""
    return "R1" if abs(logs[np.abs(logs.real).argmin()].imag) < pi / 2 else "R2"


def clear_of(noise: float, names: Iterable[str], before: Any, after: Any) -> list[str]:
    """Of the tests that change sign between two steps, those that pass through a simple zero.

    One may be zero all along, as where area is preserved. And a coefficient has a pole where another multiplier
    is 1, or joins the critical one.
    """
    names = [k for k in names if k not in NAMES or max(abs(before.tests[k]), abs(after.tests[k])) > noise]
    return [k for k in names if _POLES.get(k, set()).isdisjoint(names)]


def confirms(name: str, logs: Array, expansion: Expander) -> bool:
    """Neutral saddles and branch points make the same tests vanish."""
    if pairs_on_circle(logs, _ON_THE_CIRCLE) < name.count("NS"):
        return False
    with np.errstate(all="ignore"):
        try:
            if name in ("R1", "R2"):
                return expansion().is_resonant(1 if name == "R1" else -1)
            return name not in ("LPPD", "LPNS") or expansion().is_fold()
        except np.linalg.LinAlgError:
            return False


def _without(logs: Array, angle: float) -> Array:
    """All but the critical multiplier. Where a second comes near, only their product is accurate, so it takes that."""
    critical, *rest = np.argsort(np.hypot(logs.real, np.abs(logs.imag) - angle))
    others = logs[rest]
    if len(others) and (abs(others[0].imag) == angle or others[0] == logs[critical].conjugate()):
        others[0] = complex(others[0].real + logs[critical].real, angle)
    return np.asarray(others)
