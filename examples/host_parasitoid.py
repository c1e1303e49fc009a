"""A map: the Nicholson-Bailey model of a host and its parasitoid, with Ricker's limit on the host's growth.

python examples/host_parasitoid.py          # every figure, into figures/
python examples/host_parasitoid.py atlas    # only this one
"""

import matplotlib.pyplot as plt
from drawing import draw

import bifatlas as ba

model = ba.Model(
    """
    H[n+1] = H[n]*exp(r*(1 - H[n]) - P[n])
    P[n+1] = c*H[n]*(1 - exp(-P[n]))
    r = 1.5, c = 3.5
    """,
    name="host-parasitoid",
    meanings={"H": "host", "P": "parasitoid", "r": "host's growth rate", "c": "parasitoids from one host"},
)
WINDOW = {"c": (0.5, 4), "r": (0.2, 1.9)}


def atlas():
    """The plane; and along its dotted line, the branches in front of the attractors."""
    figure, (above, below) = plt.subplots(2, figsize=(7.5, 8.5), layout="constrained")
    ba.atlas(model, WINDOW).plot(above)
    above.axhline(model.parameters["r"], color="black", linestyle="dotted", linewidth=0.8)
    line = {"c": WINDOW["c"]}
    ba.orbit_diagram(model, line).plot(below, exponents=False)
    ba.diagram(model, line).plot(below)
    return figure


FIGURES = {"atlas": atlas, "orbits": lambda: ba.orbit_diagram(model.with_parameters(r=2.2), {"c": (0.5, 5)}).plot()}

if __name__ == "__main__":
    draw(model.name, FIGURES)
