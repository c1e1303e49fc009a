"""The multiplicity of a planar cycle: the order of the zero of the displacement function.

With P the return map on a section through the cycle, the displacement is d(r) = P(r) - r. Its Taylor coefficients at
the cycle come from a Chebyshev fit, on the widest interval on which the fit is exact to round-off.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.flow.section import Section
from bifatlas.continuation.orbit import Orbit, change_along, from_chart, to_chart
from bifatlas.errors import InputError
from bifatlas.systems.angles import whole_turns
from bifatlas.systems.field import Field

_HYPERBOLIC = 0.05  # a growth so far from zero leaves no doubt
_ROUND_OFF = 1e-12  # of a displacement, relative to the radius
_TOLERANCE = 1e-5  # of the integrator, to come near that
_NODES, _DEGREE = chebyshev.chebpts1(21), 9  # twice as many nodes as coefficients, so that a misfit shows
_WIDEST, _NARROWINGS = 0.2, 4.0 ** np.arange(9)  # the first interval's half-width over the radius, and its divisors
_SAFETY = 10  # by which every estimate of an error may be wrong
_OFFSET_WEIGHT = 4  # the error of the other coefficients, in units of the constant term
_CLUSTER = 0.5  # of the interval: zeros that the errors spread further than this cannot be counted
_HIGHEST_ORDER = 3


def multiplicity(field: Field, orbit: Orbit, growth: float) -> int | None:
    """1, 2 or 3; None if the order is higher or cannot be told. Zeros that the errors blur together count as one."""
    if field.n != 2:
        raise InputError(f"Multiplicity belongs to a cycle in the plane, and this model has {field.n} states.")
    if field.clocked:
        raise InputError("Multiplicity belongs to a cycle of an autonomous flow, and this model is a map or is forced.")
    if abs(growth) > _HYPERBOLIC:
        return 1
    if whole_turns(change_along(orbit.series), field.all_turns).any():
        return None  # a rotation surrounds nothing, so it has no ray
    section, radius = _section_through(field, orbit)
    for width in radius * _WIDEST / _NARROWINGS:
        moved = np.array([section.image(r) - r for r in (radius + width * _NODES).tolist()])
        if np.isnan(moved).any():
            continue
        fit = Chebyshev.fit(_NODES, moved, _DEGREE, domain=(-1, 1))
        misfit = np.abs(fit(_NODES) - moved).max()
        if misfit < _SAFETY * _ROUND_OFF * radius:
            taylor = np.abs(fit.convert(kind=Polynomial).coef)
            # The constant term would vanish on an exact cycle, so it measures how well this one is located.
            error = _SAFETY * max(misfit, _ROUND_OFF * radius, _OFFSET_WEIGHT * taylor[0])
            order = _leading_order(taylor, error)
            return order if order == _leading_order(taylor, _SAFETY * error) else None
    return None


def _leading_order(taylor: Array, error: float) -> int | None:
    """The order of the term that first outgrows the error: by Rouché's theorem, how many zeros lie that near."""
    orders = np.arange(1, len(taylor))
    reach = (error / np.maximum(taylor[1:], TINY)) ** (1 / orders)
    return int(orders[reach.argmin()]) if reach.min() < _CLUSTER and reach.argmin() < _HIGHEST_ORDER else None


def _section_through(field: Field, orbit: Orbit) -> tuple[Section, float]:
    """A ray from inside the cycle through its highest mesh point, where it runs nearly level; and the radius there."""
    signs = field.signs(field.restrict({name: float(value) for name, value in orbit(0).items()}))
    points = to_chart(orbit._points(1)[:, field.kept], signs)
    highest = points[:-1, 1].argmax()
    x, y = np.roll(points[:-1], -highest, axis=0).T
    beneath = 1 + np.flatnonzero(np.diff(x[1:] > x[0]))
    radius = (y[0] - max(y[beneath], default=y.min())) / 2
    return Section(field, from_chart(np.array([x[0], y[0] - radius]), signs), 1, tolerance=_TOLERANCE), float(radius)
