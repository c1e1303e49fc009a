"""Two atlases with many thin regions: to scale with insets, and as schematics.

python examples/crowded_atlases.py                # every figure, into figures/
python examples/crowded_atlases.py wilson-cowan   # only this
"""

from functools import cache

from drawing import draw

import bifatlas as ba

# Wilson and Cowan's excitatory and inhibitory populations, with the inputs p and q
NEURONS = ba.Model("""
    x' = S(p + 10*x - 10*y) - x
    y' = S(q + 10*x + 2*y) - y
    S(u) = 1/(1 + exp(-u))
    p = 0, q = -6
""")
# Maasch and Saltzman's anomalies of ice mass, carbon dioxide and deep water
CLIMATE = ba.Model("""
    x' = -x - y
    y' = r*y - p*z + 0.8*z^2 - z^2*y
    z' = -1.2*(x + z)
    p = 1, r = 0.8
""")
wilson_cowan = cache(lambda: ba.atlas(NEURONS, {"p": (-8, 8), "q": (-12, 0)}))
ice_ages = cache(lambda: ba.atlas(CLIMATE, {"p": (0.1, 2), "r": (0.1, 2)}))

FIGURES = {
    "wilson-cowan": lambda: wilson_cowan().plot(),
    "wilson-cowan-schematic": lambda: wilson_cowan().plot(schematic=True),
    "ice-ages": lambda: ice_ages().plot(),
    "ice-ages-schematic": lambda: ice_ages().plot(schematic=True),
}

if __name__ == "__main__":
    draw("crowded", FIGURES)
