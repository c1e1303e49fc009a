"""Hold the diagrams of a folder of model files against SciPy's simulation, with no bounds and default settings.

    python benchmarks/biomodels.py FOLDER [--workers N]

One positive parameter of each model, drawn by the file's name, runs from a quarter to four times its value. At a few
values between, SciPy follows the orbit from the file's initial state. If it settles, the diagram must hold the
equilibrium or cycle that it settles on. A file does not count if it is refused, is too large, or never settles.
"""

import argparse
import random
import signal
import time
import warnings
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import sympy
from scipy.integrate import LSODA
from scipy.signal import find_peaks

import bifatlas as ba

MOST_STATES = 12
MOST_STEPS = 30_000
SECONDS = 60  # for the simulations of one model, and again for its diagram
FACTORS = np.geomspace(0.28, 3.6, 5)
FOREVER = 1e10


def limit(rates, start):
    """The orbit's limit: its least and greatest states, and the size of each state on the way. None if it has none."""
    solver = LSODA(lambda t, y: rates(y), 0, start, FOREVER, rtol=1e-9, atol=1e-13 * max(*np.abs(start), 1e-30))
    rows = [(0.0, *start)]
    while solver.status == "running" and len(rows) < MOST_STEPS and solver.step() is None:
        rows.append((solver.t, *solver.y))
    times, states = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    if solver.status == "failed" or not np.isfinite(states).all():
        return None
    sizes = np.abs(states).max(axis=0) + 1e-6 * np.abs(states).max()
    if solver.status == "finished":
        before = states[times < FOREVER / 100][-1]
        return (states[-1], states[-1], sizes) if np.all(np.abs(states[-1] - before) < 1e-7 * sizes) else None
    times, states = times[len(times) // 2 :], states[len(times) // 2 :]
    halves = [np.array([half.min(axis=0), half.max(axis=0)]) for half in np.array_split(states, 2)]
    swings = np.ptp(states, axis=0) / sizes
    wave = states[:, swings.argmax()]
    periods = np.diff(times[find_peaks(wave, prominence=0.3 * np.ptp(wave))[0]])
    steady = swings.max() > 0.01 and np.all(np.abs(halves[0] - halves[1]) < 1e-3 * sizes)
    return (*halves[1], sizes) if steady and len(periods) > 7 and np.ptp(periods) < 0.02 * periods.mean() else None


def matches(solution, least, most, sizes):
    if isinstance(solution, ba.Equilibrium):
        return np.all(np.abs([*solution.state.values()] - np.array([least, most])) <= 1e-4 * sizes)
    own = np.array([[*each.values()] for each in (solution.orbit.minimum, solution.orbit.maximum)])
    return np.any(least < most) and np.all(np.abs(own - [least, most]) <= 0.02 * sizes)


def limits(path):
    """The model, its varied parameter, and the limit at each value of it that has one."""
    model = ba.read_model(path)
    if len(model.variables) > MOST_STATES:
        return model, None, {}
    equations = model.to_sympy()
    symbols = {str(symbol): symbol for rate in equations.values() for symbol in rate.free_symbols}
    name = random.Random(path.stem).choice(sorted(key for key in symbols if model.parameters.get(key, 0) > 0))
    constants = {symbols[key]: value for key, value in model.parameters.items() if key in symbols and key != name}
    rates = sympy.lambdify([symbols[name], [*equations]], [f.xreplace(constants) for f in equations.values()], cse=True)
    found = {}
    for p in (FACTORS * model.parameters[name]).tolist():
        start = model.with_parameters(**{name: p}).initial
        found[p] = limit(lambda y, p=p: rates(p, y), np.array([start.get(key, 0.0) for key in model.variables]))
    return model, name, {p: each for p, each in found.items() if each}


def out_of_time(*_):
    raise TimeoutError


def verdict(path):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, out_of_time)
    signal.alarm(SECONDS)
    try:
        model, name, expected = limits(path)
    except Exception:  # a refusal; or SymPy and SciPy cannot be the judges of this file
        expected = {}
    signal.alarm(SECONDS * bool(expected))
    if not expected:
        return path, None, 0
    start = time.perf_counter()
    try:
        found = ba.diagram(model, {name: (model.parameters[name] / 4, model.parameters[name] * 4)})
        held = {p: [each for branch in found.branches for each in branch.at({name: p})] for p in expected}
        right = all(any(matches(each, *expected[p]) for each in held[p]) for p in expected)
        word = ("right" if right else "missed") + (", with a doubt" if found.unresolved else "")
    except Exception as error:
        word = "too slow" if time.perf_counter() - start > SECONDS else f"raised {type(error).__name__}"
    signal.alarm(0)
    return path, word, time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    paths = sorted(path for path in options.folder.rglob("*") if path.suffix in (".xml", ".ode", ".toml"))
    ba.diagram(ba.catalog("rossler"), {"c": (2, 3)})  # so that no model's time includes compiling the kernels
    tally, seconds = Counter(), []
    with Pool(options.workers, maxtasksperchild=1) as pool:
        for path, word, taken in pool.imap(verdict, paths):
            if word:
                print(f"{taken:6.1f} s  {path.name}: {word}", flush=True)
                tally[word] += 1
                seconds.append(taken)
    print(
        f"{tally.total()} of {len(paths)} files count. " + "; ".join(f"{n} {word}" for word, n in tally.most_common())
    )
    print(
        f"A diagram takes {np.median(seconds or [0]):.1f} s at the median, and {max(seconds, default=0):.0f} s at most."
    )


if __name__ == "__main__":
    main()
