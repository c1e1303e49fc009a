"""A predator and its prey with seasons: the Rosenzweig-MacArthur model, whose half-saturation varies over the year.

Without seasons, its cycle lasts two to three years. With them, it locks to the year in resonance tongues.

python examples/seasonal_predator_prey.py            # every figure, into figures/
python examples/seasonal_predator_prey.py tongues    # only this one
"""

import matplotlib.pyplot as plt
from drawing import draw

import bifatlas as ba

model = ba.Model(
    """
    x' = 2*pi*x*(1 - x) - 4*pi*eaten
    y' = 4*pi*eaten - 2*pi*y
    eaten = x*y/(b*(1 + e*sin(2*pi*t)) + x)
    b = 0.28, e = 0.07
    """,
    name="seasonal",
    meanings={"x": "prey", "y": "predator", "b": "mean half-saturation", "e": "strength of the seasons"},
)


def tongues():
    found = ba.atlas(model, {"e": (0, 0.07), "b": (0.14, 0.36)})
    print(found)
    return found.plot()


def sections():
    """The populations at each new year: on an invariant circle, and locked in a cycle of two years."""
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
    for ax, e in zip(axes, (0.02, 0.07)):
        ba.portrait(model.with_parameters(e=e)).plot(ax, key=False)
        ax.set_title(f"e = {e}", loc="left", fontsize="medium")
    return figure


FIGURES = {"tongues": tongues, "sections": sections}

if __name__ == "__main__":
    draw(model.name, FIGURES)
