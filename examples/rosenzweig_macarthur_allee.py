"""The figures of González-Olivares et al. (2011): the Rosenzweig-MacArthur model with an Allee effect on the prey.

python examples/rosenzweig_macarthur_allee.py         # every figure, into figures/
python examples/rosenzweig_macarthur_allee.py 3 4b    # only these
"""

import matplotlib.pyplot as plt
from drawing import draw

import bifatlas as ba

model = ba.catalog("rosenzweig-macarthur-allee")  # A = 0.01, S = 1 and M = 0.005, as in Figure 4
sketched = model.with_parameters(A=0.2, M=0.2)  # Figures 1 and 2 print no values


def portrait(model, E, remark, **options):
    ax = ba.portrait(model.with_parameters(E=E)).plot(**options)
    ax.set_title(f"A = {model.parameters['A']}, M = {model.parameters['M']}, E = {E} ({remark})")
    return ax


def manifolds():
    """The stable manifold of (M, 0) lies below, on or above the unstable manifold of (1, 0)."""
    [loop] = [point for point in ba.diagram(sketched, {"E": (0.25, 0.95)}).points if point.kind == "HET"]
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.4), sharey=True, layout="constrained")
    looks = {"limits": {"v": (-0.01, 0.4)}, "nullclines": False, "basins": False, "labels": False}
    for ax, shift in zip(axes, (-0.04, 0, 0.04)):
        E = loop.parameters["E"] + shift
        ba.portrait(sketched.with_parameters(E=E)).plot(ax, separatrices=shift != 0, key=shift > 0, **looks)
        ax.set_title(f"E = {E:.6f}" + ": the loop" * (shift == 0))
    arc = loop.solution.orbit(loop.solution.orbit.times())
    axes[1].fill(arc["u"], arc["v"], facecolor="none", edgecolor="#004488", linewidth=1.8, zorder=4)
    figure.suptitle("A = 0.2, M = 0.2 (our choice)")
    return figure


def regions(M, remark):
    ax = ba.atlas(model.with_parameters(M=M), {"E": (0.2, 0.95), "A": (0.05, 0.95)}).plot()
    ax.set_title(f"M = {M} ({remark})")
    return ax


FIGURES = {
    "1a": lambda: portrait(sketched, 1.2, "our choice", limits={"v": (-0.07, 0.8)}),
    "1b": lambda: portrait(sketched, 0.1, "our choice"),
    "2": manifolds,
    "3": lambda: regions(0, "as printed"),
    "3-ours": lambda: regions(0.05, "our choice"),  # the heteroclinic curve needs M > 0
    "4a": lambda: portrait(model, 0.75, "as printed"),
    "4b": lambda: portrait(model, 0.55, "as printed"),
    "4c": lambda: portrait(model, 0.25, "as printed"),
    "4c-log": lambda: portrait(model, 0.25, "as printed", log=True),  # the cycle is still there, down to v = 1e-1224
    "4c-ours": lambda: portrait(model, 0.2, "our choice"),
    "4d": lambda: portrait(model, 1.2, "as printed", limits={"v": (-0.07, 0.8)}),
}

if __name__ == "__main__":
    print(ba.conditions(model))
    draw(model.name, FIGURES)
