"""Gaiko and Vuik (2018): two nested cycles in a Leslie-Gower model with an Allee effect, and the fold that joins them.

The paper prints no parameter values, so all are our choice. Its Figures 2 to 4 are sketches for a proof.

    python examples/leslie_gower.py           # every figure, into figures/
    python examples/leslie_gower.py 1 fold    # only these
"""

import matplotlib.pyplot as plt
from drawing import draw

import bifatlas as ba

model = ba.catalog("leslie-gower")  # m = 0.1, alpha = 1, beta = 0.10808 and gamma = 0.245 give two cycles
FOLD = {"beta": (0.1076, 0.1082)}


def return_map():
    """The displacement P(s) - s has two zeros, then a double one at the fold, and then none."""
    [fold] = [point.parameters["beta"] for point in ba.diagram(model, FOLD).points if point.kind == "LPC"]
    figure, axes = plt.subplots(1, 3, figsize=(9.6, 3.4), sharey=True, layout="constrained")
    for ax, beta, words in zip(axes, (0.10808, fold, 0.10813), ("two cycles", "a double cycle", "no cycle")):
        [focus] = [e for e in ba.portrait(model.with_parameters(beta=beta)).equilibria if "focus" in e.type]
        if key := ba.return_map(focus).plot(ax).get_legend():
            key.remove()
        ax.set(title=f"β = {beta:.8g}: {words}", xlabel="$s$", xlim=(0, 0.12), ylim=(-7e-4, 9e-4))
        ax.label_outer()
    return figure


def two_cycles():
    return ba.portrait(model).plot(limits={"x": (0.2, 0.65), "y": (0.09, 0.25)})


def regions():
    return ba.atlas(model, {"beta": (0.08, 0.16), "gamma": (0.22, 0.34)}).plot()


FIGURES = {
    "1": return_map,
    "cycles": two_cycles,
    "fold": lambda: ba.diagram(model, FOLD).plot(limits={"x": (0.2, 0.65)}),
    "rotated": lambda: ba.diagram(model.rotated(), {"delta": (-0.0005, 0.001)}).plot(limits={"x": (0.2, 0.65)}),
    "regions": regions,
    "disc": lambda: ba.poincare_disc(model),
}

if __name__ == "__main__":
    print(ba.conditions(model))
    draw(model.name, FIGURES)
