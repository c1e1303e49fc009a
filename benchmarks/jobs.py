"""The work that costs.py measures. `python jobs.py NAME [ARGUMENT ...]` does one job, and prints JSON."""

import json
import sys
import tracemalloc

import numpy as np
from numba.core import event
from page import timed

import bifatlas as ba

ATLASES = {
    "1": ("gause-holling4", {}, {"A": (0.01, 1.2), "C": (0.3, 0.9)}, "equilibria"),
    "5": ("leslie-gower-generalist", {}, {"Q": (0.15, 0.18), "S": (0.01, 0.25)}, "dynamics"),
    "9": ("leslie-gower-generalist", {"M": -0.1}, {"Q": (0.22, 0.26), "S": (0.01, 0.3)}, "dynamics"),
}


def least(work, repeats):
    return min((timed(work) for _ in range(repeats)), key=lambda pair: pair[0])


def require(condition, complaint):
    """A fast wrong answer is no result."""
    if not condition:
        raise SystemExit(complaint)


def atlas(figure, repeats):
    name, values, window, detail = ATLASES[figure]
    seconds, found = least(lambda: ba.atlas(ba.catalog(name).with_parameters(**values), window, detail=detail), repeats)
    require(len(found.regions) == 4 and not found.unresolved, f"Figure {figure} has four regions, not this:\n{found}")
    return {"seconds": seconds}


def everything():
    """Work in two and in three states, which between them call every kernel."""
    atlas("5", 1)
    ba.diagram(ba.catalog("abc-reaction"), {"D": (0, 0.5)})
    return {}


def new_model(analysis):
    """Models that this process has never seen, after one that has loaded the kernels."""

    def analyse(k):  # the constant is in the text, so each model is parsed, differentiated and compiled afresh
        text = f"x' = x*(1 - x/K) - x*y/(1 + x)\ny' = {1 + k / 100}*x*y/(1 + x) - 0.5*y\nK = 4"
        model = ba.Model(text, bounds={"x": (0, 6), "y": (0, 6)})
        return ba.portrait(model) if analysis == "portrait" else ba.diagram(model, {"K": (0.5, 5)})

    analyse(0)
    with event.install_recorder("numba:compile") as recorder:
        seconds = min(timed(lambda k=k: analyse(k))[0] for k in range(1, 8))
    return {"seconds": seconds, "recompiled": len(recorder.buffer) // 2}


def mesh(factor):
    """The cycles of abc-reaction on meshes this many times finer. They follow a tolerance that users cannot set."""
    from bifatlas.continuation.basis import DEGREE
    from bifatlas.continuation.orbits.collocation import Collocation

    hopf = ba.diagram(ba.catalog("abc-reaction"), {"D": (0, 0.21)}, cycles=False).points[0]
    Collocation.tolerance /= factor ** (DEGREE - 1)
    seconds, branch = least(lambda: ba.follow(hopf, {"D": (0, 0.345)}), 7)
    folds = [point.parameters["D"] for point in branch.points if point.kind == "LPC"]
    right = len(folds) == 2 and np.allclose(folds, [0.21369736922, 0.21190327712], rtol=0, atol=1e-6)
    require(right and branch.endings[1] == ba.Ending.WINDOW, f"The branch is wrong:\n{branch}")
    tracemalloc.start()  # it sees NumPy's arrays and the kernels' too
    ba.follow(hopf, {"D": (0, 0.345)})
    sizes = [len(cycle.orbit.durations) for cycle in branch.solutions[1:]]
    return {
        "seconds": seconds,
        "steps": len(sizes),
        "intervals": sum(sizes),
        "bytes": tracemalloc.get_traced_memory()[1],
    }


def brusselator(cells):
    """The Brusselator on 0 < x < 1/2 by central differences, with both ends held at the uniform state (A, B/A).

    Mode k of the Laplacian has the eigenvalue -μ, with μ = (4/h²) sin²(kπ / 2(cells + 1)). Its Jacobian's trace
    vanishes at B = 1 + A² + (Du + Dv)μ. Return the model, and those Hopf points for k = 1 and 2.
    """
    h, rates = 0.5 / (cells + 1), {}
    u, v = ([end, *(f"{name}{i}" for i in range(1, cells + 1)), end] for name, end in (("u", "A"), ("v", "B/A")))
    for i in range(1, cells + 1):
        rates[u[i]] = f"Du*({u[i - 1]} - 2*{u[i]} + {u[i + 1]})/h^2 + A - (B + 1)*{u[i]} + {u[i]}^2*{v[i]}"
        rates[v[i]] = f"Dv*({v[i - 1]} - 2*{v[i]} + {v[i + 1]})/h^2 + B*{u[i]} - {u[i]}^2*{v[i]}"
    model = ba.Model(rates, {"A": 2, "B": 4, "Du": 0.008, "Dv": 0.004, "h": h}, dict.fromkeys(rates, (0, 12)))
    return model, 5 + 0.012 * 4 / h**2 * np.sin(np.array([1, 2]) * np.pi / (2 * (cells + 1))) ** 2


def states(count, work):
    """From the equations' text to the result, once the kernels are loaded."""
    window = {"B": (4, 7.5)}
    ba.diagram(ba.catalog("abc-reaction"), {"D": (0, 0.21)})

    def analyse():
        model, exact = brusselator(count // 2)
        return ba.diagram(model, window, cycles=work == "diagram"), exact

    seconds, (found, exact) = timed(analyse)
    hopfs = sorted((point for point in found.points if point.kind == "H"), key=lambda point: point.parameters["B"])
    require(len(hopfs) == 2, f"There are two Hopf points, not these:\n{found}")
    miss = np.abs([point.parameters["B"] for point in hopfs] - exact).max()
    require(miss < 1e-7, f"A Hopf point is out by {miss:.1e}.")
    words = f"{len(found.branches)} branch{'es' * (len(found.branches) > 1)}; both Hopf points, to {miss:.0e}"
    if work == "cycles":
        seconds, found = least(lambda: ba.follow(hopfs[0], window), 2)
        require(found.endings[1] == ba.Ending.WINDOW, f"The branch stops short:\n{found}")
        words = f"{len(found.solutions) - 1} cycles with their multipliers"
    return {"seconds": seconds, "words": words + f"; {len(found.unresolved)} unresolved" * bool(found.unresolved)}


if __name__ == "__main__":
    job = {each.__name__: each for each in (atlas, everything, new_model, mesh, states)}[sys.argv[1]]
    with event.install_recorder("numba:compile") as compilations:
        figures = job(*map(json.loads, sys.argv[2:]))
    print(json.dumps(figures | {"compiled": len(compilations.buffer) // 2, "package": ba.__file__}))
