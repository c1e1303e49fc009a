"""One small result of each kind, from models whose answers are known in closed form.

Run as a script, this writes them to tests/data/format-N/ for the present format N. Files that exist are left alone:
they stand for what users have saved, and every later release must read them.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import shapely

import bifatlas as ba

DATA = Path(__file__).parent / "data"

# For p > 0, a stable cycle of radius √p and period 2π.
HOPF = ba.Model(
    {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"},
    {"p": 0.25},
    {"x": (-2, 2), "y": (-2, 2)},
    name="Hopf",
    meanings={"p": "growth rate, μ"},
)
# Folds on 27a² = 4b³, which meet in a cusp at the origin.
CUSP = ba.Model({"x": "a + b*x - x^3"}, {"a": 0, "b": 0.75}, {"x": (-3, 3)}, name="cusp")
# Folds on 4a = b², Hopf points on a = 0 > b, and loops near a = -6b²/25 (Kuznetsov, Elements of Applied Bifurcation
# Theory, section 8.4).
TAKENS = ba.Model(
    {"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": -0.02, "b": -0.5}, {"x": (-2, 2), "y": (-2, 2)}, name="Takens"
)
# It burns out at the S for which log(S/0.99) = b(S - 1).
EPIDEMIC = ba.Model({"S": "-b*S*I", "I": "b*S*I - I"}, {"b": 2}, initial={"S": 0.99, "I": 0.01}, name="epidemic")
LOGISTIC = ba.Model("x[n+1] = r*x[n]*(1 - x[n]); r = 3", bounds={"x": (0, 1)}, name="logistic")
# The ramp starts again after each period.
SAWTOOTH = ba.Model({"x": "t - x"}, {"T": 1}, period="T", name="sawtooth")


# At rest, B is two thirds of the total.
DOSED = ba.Model(
    "A' = -flux; B' = flux; flux = step(t - 1)*k*A - B; h = 1; A(0) = h; B(0) = 0", {"k": "2*h"}, name="dosed"
)


def above_half(equilibrium):
    return equilibrium.state["x"] - 0.5


def _only(items, kind):
    return next(item for item in items if item.kind == kind)


MAKERS = {
    "portrait": lambda: ba.portrait(TAKENS),
    "chaos": lambda: ba.portrait(ba.catalog("lorenz").with_parameters(rho=28)),
    "diagram": lambda: ba.diagram(HOPF, {"p": (-1, 1)}, doublings=2),
    "branch": lambda: _only(specimen("diagram").branches, "cycles"),
    "curve": lambda: ba.follow(_only(ba.diagram(CUSP, {"a": (-1, 1)}).points, "LP"), {"a": (-1, 1), "b": (-1, 1)}),
    "steered": lambda: ba.follow(
        *specimen("diagram").points,
        {"p": (-1, 1)},
        tests={"radius ½": lambda cycle: cycle.parameters["p"] - 0.25},
        until=lambda cycle: cycle.parameters["p"] - 0.64,
    ),
    "atlas": lambda: ba.atlas(TAKENS, {"a": (-0.1, 0.1), "b": (-0.5, 0.3)}),
    # This has no bounds, so a notice; and equilibria that are not isolated, so a doubt.
    "final": lambda: ba.diagram(EPIDEMIC, {"b": (1.5, 2)}),
    "corner": lambda: ba.diagram(ba.Model({"x": "p - abs(x)/(1 + abs(x))"}, {"p": 0.5}), {"p": (-1, 2)}),
    "custom": lambda: ba.atlas(
        ba.Model({"x": "a + b - x"}, {"a": 0, "b": 0}),
        {"a": (-1, 1), "b": (-1, 1)},
        kinds=[ba.CustomKind("HALF", "x is ½", above_half, sides=("low", "high"))],
    ),
    "map": lambda: ba.diagram(LOGISTIC, {"r": (2.5, 3.3)}),
    "forced": lambda: ba.diagram(SAWTOOTH, {"T": (1, 2)}),
    "angle": lambda: ba.portrait(ba.Model("x' = 2 - sin(x)", angles=["x"])),
    # A stimulus, a parameter and an initial value that follow another, a total as the axis, and an auxiliary quantity.
    "total": lambda: ba.diagram(DOSED, {"A_total": (1, 2)}),
    "orbits": lambda: ba.orbit_diagram(LOGISTIC, {"r": (2.5, 3.5)}, values=6),
    "sweep": lambda: ba.sweep(ba.portrait, CUSP, {"b": [-1, 1]}, workers=0),
}


@cache
def specimen(name):
    return MAKERS[name]()


def _small(result):
    """The result with its long orbits cut short and its polylines thinned, to keep the repository small."""

    def cut(item):
        return replace(
            item, orbit=replace(item.orbit, durations=item.orbit.durations[:9], series=item.orbit.series[:9])
        )

    if isinstance(result, ba.Portrait) and result.attractors:
        ends = {old: cut(old) for old in result.attractors}
        separatrices = [replace(cut(each), limit=ends.get(each.limit, each.limit)) for each in result.separatrices]
        return replace(result, attractors=list(ends.values()), separatrices=separatrices)
    if isinstance(result, ba.Curve):
        return replace(result, path=shapely.get_coordinates(shapely.LineString(result.path).simplify(1e-5)))
    if isinstance(result, ba.Atlas):
        polygons = shapely.coverage_simplify([region.polygon for region in result.regions], 2e-4)
        regions = [replace(region, polygon=polygon) for region, polygon in zip(result.regions, polygons)]
        return replace(result, regions=regions, curves=[_small(curve) for curve in result.curves])
    return result


if __name__ == "__main__":
    from bifatlas.diagrams.files.schema import FORMAT

    (folder := DATA / f"format-{FORMAT}").mkdir(parents=True, exist_ok=True)
    for name in MAKERS:
        if not (path := folder / f"{name}.bifatlas").exists():
            _small(specimen(name)).save(path)
    if not (folder / "folder").exists():
        ba.sweep(ba.portrait, CUSP, {"b": [-1, 1]}, workers=0, folder=folder / "folder")
