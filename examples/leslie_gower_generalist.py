"""The figures of Arancibia-Ibarra and Flores (2020): a Leslie-Gower model with an Allee effect and alternative food.

python examples/leslie_gower_generalist.py        # every figure, into figures/
python examples/leslie_gower_generalist.py 5 9    # only these
"""

import matplotlib.pyplot as plt
from drawing import draw

import bifatlas as ba

strong = ba.catalog("leslie-gower-generalist")  # M = 0.1, A = 0.08 and C = 0.19, as in Figure 5
weak = strong.with_parameters(M=-0.1)
second = strong.with_parameters(Q=0.19, C=0.1)  # Figures 2 to 4
seventh = weak.with_parameters(A=0.4, Q=0.53, C=0.06)
FIFTH = {"Q": (0.15, 0.18), "S": (0.01, 0.25)}
NINTH = {"Q": (0.22, 0.26), "S": (0.01, 0.3)}


def at(kind, result):
    """The parameters at a result's one special point of this kind."""
    [point] = [point for point in result.points if point.kind == kind]
    return point.parameters


def portrait(model, remark, **values):
    ax = ba.portrait(model.with_parameters(**values)).plot()
    ax.set_title(f"{', '.join(f'{name} = {value:.8g}' for name, value in values.items())} ({remark})")
    return ax


def nullclines(*rows):
    """The paper prints no values for these, so all are our choice."""
    figure, axes = plt.subplots(len(rows), 3, figsize=(10, 0.5 + 2.5 * len(rows)), squeeze=False, layout="constrained")
    for ax, model in zip(axes.flat, (model for row in rows for model in row)):
        only = dict.fromkeys(("flow", "separatrices", "basins", "labels"), False) | {"key": ax is axes[0, 2]}
        ba.portrait(model.with_parameters(S=0.5)).plot(ax, limits={"u": (-0.03, 1.05), "v": (-0.04, 1.3)}, **only)
        ax.set_title("Q = {Q:.5g}, C = {C:.4g}".format(**model.parameters), fontsize="medium")
    figure.suptitle("Nullclines for A = {A}, M = {M} (our choice)".format(**rows[0][0].parameters))
    return figure


def through_fold(model, low, high):
    """The model on either side of a fold in Q, and at it."""
    fold = at("LP", ba.diagram(model, {"Q": (low, high)}, cycles=False))["Q"]
    return [model.with_parameters(Q=Q) for Q in (low, high, fold)]


def weak_nullclines():
    """The rows have C above, at and below -AM/Q."""
    level = [weak.with_parameters(Q=Q, C=0.08 * 0.1 / Q) for Q in (0.3, 0.4, 0.165)]
    return nullclines(through_fold(weak, 0.2, 0.3), level, through_fold(weak.with_parameters(C=0.019), 0.3, 0.4))


def connection(kind):
    atlas = ba.atlas(second, {"Q": (0.188, 0.192), "S": (0.02, 0.3)}, detail="connections")
    [point] = [point for curve in atlas.curves if curve.kind == kind for point in curve.at({"Q": 0.19})]
    ax = ba.portrait(second.with_parameters(**point.parameters)).plot(separatrices=False, basins=False)
    loop = point.solution.orbit(point.solution.orbit.times())
    ax.plot(loop["u"], loop["v"], color="black", linewidth=1.8)
    ax.set_title(f"S = {point.parameters['S']:.8g}: the {point.kind.description} orbit")
    return ax


def saddle_node():
    """The printed C is the fold's, rounded. Its full value puts the two equilibria exactly together."""
    fold = at("LP", ba.diagram(second, {"C": (0.1, 0.14)}, cycles=False))
    return portrait(second, "as printed", C=fold["C"], S=0.08)


def cusp():
    point = at("BT", ba.atlas(second, {"C": (0.1, 0.14), "S": (0.1, 0.25)}))
    return portrait(second, "our choice", C=point["C"], S=point["S"])


def two_folds():
    ax = ba.atlas(weak.with_parameters(C=0.019), {"Q": (0.24, 0.36), "S": (0.02, 0.35)}).plot()
    ax.set_title("C = 0.019 (our choice)")
    return ax


FIGURES = {
    "1": lambda: nullclines(through_fold(strong, 0.14, 0.21)),
    "2a": lambda: portrait(second, "as printed", S=0.2),
    "2b": lambda: portrait(second, "as printed", S=0.08),
    "2c": lambda: portrait(second, "as printed", S=0.06),
    "3a": lambda: connection("HOM"),
    "3b": lambda: connection("HET"),
    "3c": lambda: portrait(second, "our choice", S=0.15),
    "4": saddle_node,
    "4-ours": cusp,
    "5": lambda: ba.atlas(strong, FIFTH).plot(),
    "5-schematic": lambda: ba.atlas(strong, FIFTH).plot(schematic=True),
    "5-plate": lambda: ba.atlas(strong, FIFTH).plate(),
    "6": weak_nullclines,
    "7a": lambda: portrait(seventh, "as printed", S=0.15),  # an unstable focus in a stable cycle
    "7a-ours": lambda: portrait(seventh, "our choice", S=0.21),
    "7b": lambda: portrait(seventh, "as printed", S=0.25),
    "8": lambda: portrait(weak, "as printed", A=0.5, Q=0.5555556, C=0.09, S=0.15),
    "9": lambda: ba.atlas(weak, NINTH).plot(),
    "9-schematic": lambda: ba.atlas(weak, NINTH).plot(schematic=True),
    "9-ours": two_folds,
}

if __name__ == "__main__":
    print(ba.conditions(strong))
    draw(strong.name, FIGURES)
