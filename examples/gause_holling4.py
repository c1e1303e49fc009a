"""The figures of González-Olivares, González-Yañez, Mena-Lorca and Flores (2013): a Gause model with group defence.

python examples/gause_holling4.py        # every figure, into figures/
python examples/gause_holling4.py 1 5    # only these
"""

from drawing import draw

import bifatlas as ba

model = ba.catalog("gause-holling4")  # B = 1 and M = 0.05, as in every figure


def regions(**options):
    return ba.atlas(model, {"A": (0.01, 1.2), "C": (0.3, 0.9)}, detail="equilibria").plot(**options)


def portrait(A, C, remark="as printed", **options):
    ax = ba.portrait(model.with_parameters(A=A, C=C)).plot(**options)
    ax.set_title(f"A = {A:.8g}, C = {C} ({remark})")
    return ax


def heteroclinic_loop():
    diagram = ba.diagram(model.with_parameters(C=0.5), {"A": (0.5, 0.95)})
    [loop] = [point for point in diagram.points if point.kind == "HET"]
    ax = portrait(loop.parameters["A"], 0.5, "our choice: the loop", separatrices=False, basins=False)
    arc = loop.solution.orbit(loop.solution.orbit.times())
    ax.plot([*arc["u"], arc["u"][0]], [*arc["v"], arc["v"][0]], "k", linewidth=1.8, zorder=4)  # the axis closes it
    return ax


def cycle_that_returns():
    ax = ba.diagram(model.with_parameters(C=0.68), {"A": (0.44, 0.56)}).plot()
    ax.set_title("C = 0.68 (not in the paper)")
    return ax


FIGURES = {
    "1": regions,
    "1-schematic": lambda: regions(schematic=True),
    "2": lambda: portrait(0.5, 0.8),
    "3": lambda: portrait(0.7, 0.62),  # has no interior equilibria, since 1 - 4AC² < 0
    "3-ours": lambda: portrait(0.645, 0.62, "our choice"),
    "4": lambda: portrait(0.62, 0.62),
    "5": lambda: portrait(0.88, 0.5),
    "6": lambda: portrait(0.8, 0.5),
    "7": lambda: portrait(0.37, 0.75),
    "8": lambda: portrait(0.3, 0.8),
    "9": lambda: portrait(0.635, 0.5),  # has a long cycle, just short of the loop
    "9-ours": heteroclinic_loop,
    "10": lambda: portrait(0.4, 0.55),
    "branches": cycle_that_returns,
}

if __name__ == "__main__":
    print(ba.conditions(model))
    draw(model.name, FIGURES)
