"""The work that bifatlas and AUTO-07p both do. Each start is found beforehand, and is in neither time.

The true values are not from bifatlas. Those of bifurcations of equilibria were refined in 40-digit arithmetic; those of
folds of cycles and of the three-state loop are AUTO's on far finer meshes; those of the planar loop come from matching
its saddle's manifolds in SciPy; those of forced cycles come from shooting.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from fortran import Auto

import bifatlas as ba

_STEPS = [float(f"{step:.2g}") for step in np.geomspace(0.01, 100, 41)]
# The values among which the search chooses. "first" is |DS|/DSMAX, and EPS is both EPSL and EPSU.
ALGEBRAIC = {
    "DSMAX": _STEPS,
    "first": [0.01, 0.03, 0.1, 0.3, 1.0],
    "EPS": [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2],
    "EPSS": [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2],
    "ITNW": [3, 4, 5, 7, 9, 12],
}
COLLOCATION = ALGEBRAIC | {
    "NTST": [3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60, 80],
    "NCOL": [3, 4, 5, 6, 7],
    "NWTN": [1, 2, 3, 5],
    "IAD": [1, 2, 3, 5],
}
# What AUTO's manual recommends, but for the mesh and the step, which it leaves to the user.
RECOMMENDED = {"first": 0.1, "EPS": 1e-7, "EPSS": 1e-5, "ITNW": 5}
RECOMMENDED_MESH = RECOMMENDED | {"NCOL": 4, "NWTN": 3, "IAD": 3}


@dataclass
class Contest:
    """One piece of work. Both tools give their points as pairs: the kind, and the parameters by name."""

    title: str
    truth: list  # of such pairs
    ours: Callable  # () -> (steps, points)
    theirs: Callable  # (settings, time limit) -> Run
    usual: dict  # AUTO's settings as a user might choose them
    space: dict  # the values that each setting may take
    names: dict = field(default_factory=dict)  # AUTO's name for a kind, where it differs


def constants(settings, sense=1):
    """AUTO's constants from a choice of settings."""
    own = {name: value for name, value in settings.items() if name not in ("first", "EPS", "span")}
    return own | {"DS": sense * settings["first"] * settings["DSMAX"], "EPSL": settings["EPS"], "EPSU": settings["EPS"]}


def located(family, *more):
    """The steps and the points. The "end" of the window must be reached, but need not be located as finely."""
    ends = [("end", {})] * (family.endings[1] == ba.Ending.WINDOW)
    return len(family.solutions), [(str(point.kind), point.parameters) for point in (*family.points, *more)] + ends


def at_hopf(folder, hopf, free):
    """AUTO, ready to restart from this Hopf point, as it locates it itself from an equilibrium just before."""
    name, value = free[0], hopf.parameters[free[0]]
    nearby = ba.follow(hopf.solution, {name: (0.999 * value, 1.001 * value)}).solutions
    start = min(nearby, key=lambda each: each.parameters[name])
    auto = Auto(folder, start.model.with_parameters(**start.parameters), free, start.state)
    auto.run({"IPS": 1, "ICP": [1], "DS": 1e-4 * value, "DSMAX": 1e-3 * value, "STOP": ["HB1"], "EPSS": 1e-8})
    auto.keep()
    return auto


def first_hopf(model, window):
    [name] = window
    points = [point for point in ba.diagram(model, window, cycles=False).points if point.kind == "H"]
    return min(points, key=lambda point: point.parameters[name])


def cycles(folder, model, name, end, folds, usual):
    hopf = first_hopf(ba.catalog(model), {name: (0, end)})
    auto = at_hopf(folder, hopf, [name])
    fixed = {"IPS": 2, "IRS": -1, "ICP": [1, 11], "UZSTOP": {1: end}}

    return Contest(
        f"Cycles of `{model}` to {name}={end}",
        [*(("LPC", {name: value}) for value in folds), ("end", {})],
        lambda: located(ba.follow(hopf, {name: (0, end)})),
        lambda settings, limit: auto.run(fixed | constants(settings), limit),
        RECOMMENDED_MESH | usual | {"ISP": 2},
        COLLOCATION | {"ISP": [2, 4]},  # either computes the multipliers; 4 does not look for branch points
        {"LPC": "LP", "end": "UZ"},
    )


def abc_cycles(folder):
    return cycles(folder, "abc-reaction", "D", 0.345, [0.21369736922, 0.21190327712], {"NTST": 20, "DSMAX": 0.6})


def hh_cycles(folder):
    folds = [7.8462471202, 7.9216854943, 6.2642212745]
    return cycles(folder, "hodgkin-huxley", "Iapp", 154, folds, {"NTST": 50, "DSMAX": 4})


def equilibria(folder):
    [start] = ba.portrait(model := ba.catalog("abc-reaction")).equilibria
    auto = Auto(folder, model, ["D"], start.state)
    hopfs = [0.20418453570061365, 0.22983903764846678, 0.2599578542445167, 0.3462085216073892]
    return Contest(
        "Equilibria of `abc-reaction`, D from 0 to 0.5",
        [*(("H", {"D": value}) for value in hopfs), ("end", {})],
        lambda: located(ba.follow(start, {"D": (0, 0.5)})),
        lambda settings, limit: auto.run({"IPS": 1, "ICP": [1], "UZSTOP": {1: 0.5}} | constants(settings), limit),
        RECOMMENDED | {"DSMAX": 0.1},
        ALGEBRAIC,
        {"H": "HB", "end": "UZ"},
    )


def hopf_curve(folder):
    hopf = first_hopf(ba.catalog("extended-lorenz84").with_parameters(T=0.001), {"F": (2.6, 2.63)})
    auto = at_hopf(folder, hopf, ["F", "T"])
    fixed = {"IPS": 1, "IRS": -1, "ISW": 2, "ILP": 0, "ICP": [1, 2], "STOP": ["BT1"], "RL0": 1, "RL1": 4}
    return Contest(
        "Hopf curve of `extended-lorenz84`, T=0.001 to BT",
        [
            ("HH", {"F": 2.5332211069598167, "T": 0.026273942983084213}),
            ("GH", {"F": 2.376360088248219, "T": 0.05019743200847222}),
            ("BT", {"F": 1.4467167011153617, "T": 0.020940169683322598}),
        ],
        lambda: located(ba.follow(hopf, {"F": (1, 4), "T": (0.001, 0.15)})),
        lambda settings, limit: auto.run(fixed | constants(settings, -1), limit),
        RECOMMENDED | {"DSMAX": 0.1},
        ALGEBRAIC,
        {"HH": "ZH"},
    )


def homoclinic(folder, title, model, search, stops, unstable):
    """The curve from the loop within `search` at the model's parameters, through each of the stops to the last."""
    [other], [name] = search, set(stops[0]) - set(search)
    [loop] = [point for point in ba.diagram(model, search).points if point.kind == "HOM"]
    begin, end, saddle, orbit = model.parameters[name], stops[-1][name], loop.solution.source.state, loop.solution.orbit
    values = [loop.parameters[other], *(stop[other] for stop in stops)]
    margin = np.ptp(values) / 10
    window = {name: tuple(sorted((begin, end))), other: (min(values) - margin, max(values) + margin)}
    auto = Auto(folder, model.with_parameters(**loop.parameters), [name, other], saddle, saddle=True)
    fixed = {"IPS": 9, "ICP": [1, 2], "ILP": 0, "ISP": 0, "IEQUIB": 1, "NUNSTAB": unstable, "NSTAB": auto.n - unstable}
    marks = {"IRS": -1, "UZR": {1: [stop[name] for stop in stops[:-1]]}, "UZSTOP": {1: end}}
    times = orbit.times(12)
    peak = times[sum((orbit(times)[x] - saddle[x]) ** 2 for x in saddle).argmax()]
    sense = int(np.sign(end - begin))

    def ours():
        curve = ba.follow(loop, window)
        last = max(curve.solutions, key=lambda each: sense * each.parameters[name])
        steps, points = located(curve, *(point for stop in stops[:-1] for point in curve.at({name: stop[name]})))
        return steps, [*points, ("HOM", last.parameters)]

    def theirs(settings, limit):
        # HomCont's interval of time is a setting too: `span` times that of our orbit. A few tiny steps fit the mesh.
        ends = peak + settings["span"] * (times[[0, -1]] - peak)
        kept = np.union1d(times[(times > ends[0]) & (times < ends[1])], np.linspace(*ends, 101))
        states = orbit(np.clip(kept, 0, orbit.duration)).values()
        np.savetxt(auto.folder / "loop.dat", np.column_stack([kept - kept[0], *states]))
        mesh = {"NTST": settings["NTST"], "NCOL": settings["NCOL"], "IAD": 1, "ITNW": 12, "NWTN": 12}
        fit = auto.run(fixed | mesh | {"dat": "loop", "IRS": 0, "NMX": 5, "DS": 1e-6, "DSMAX": 1e-6, "IIS": 3})
        if not fit.points or fit.points[-1][0] != "EP":
            return fit
        auto.keep()
        # The restart goes on in the direction of those steps, whichever that was.
        onward = int(np.sign(fit.points[-1][1][name] - begin)) * sense
        return auto.run(fixed | marks | constants(settings, onward), limit)

    return Contest(
        title,
        [("HOM", stop) for stop in stops],
        ours,
        theirs,
        RECOMMENDED_MESH | {"NTST": 50, "DSMAX": 0.1, "span": 1.0},
        COLLOCATION | {"span": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0, 1.2, 1.5, 2.0]},
        {"HOM": "UZ"},
    )


def homoclinic_3d(folder):
    rates = {"x": "(k*y - x^3 + 3*x - lambda)/0.1", "y": "x - 2*y + z", "z": "y - z"}
    model = ba.Model(rates, {"k": -0.15, "lambda": -1.85}, dict.fromkeys(rates, (-4, 4)))
    stops = [
        {"k": k, "lambda": value} for k, value in ((-0.5, -1.5106040525), (-1, -1.0402808834), (-2, -0.1582527768))
    ]
    title = "Homoclinic curve of three states, k from -0.15 to -2"
    return homoclinic(folder, title, model, {"lambda": (-2.2, -1.5)}, stops, unstable=1)


def homoclinic_2d(folder):
    model = ba.catalog("leslie-gower-generalist").with_parameters(Q=0.165)
    stops = [{"Q": 0.17, "S": 0.09236744259}, {"Q": 0.172, "S": 0.12261473327}]
    title = "Homoclinic curve of `leslie-gower-generalist`, Q from 0.165 to 0.172"
    return homoclinic(folder, title, model, {"S": (0.01, 0.25)}, stops, unstable=1)


def forced_cycles(folder):
    """AUTO takes only autonomous equations. As in its demo `frc`, an oscillator (u, v) supplies the forcing."""
    rates = {"x": "y", "y": "-0.2*y - x - x^3 + 0.5*cos(w*t)"}
    [start] = ba.portrait(model := ba.Model(rates, {"w": 0.8})).cycles
    oscillator = {"u": "u + w*v - u*(u^2 + v^2)", "v": "v - w*u - v*(u^2 + v^2)"}
    autonomous = ba.Model(rates | {"y": rates["y"].replace("cos(w*t)", "v")} | oscillator, model.parameters)
    auto = Auto(folder, autonomous, ["w"], dict.fromkeys(autonomous.variables, 0.0))
    times, fixed = np.linspace(0, start.period, 201), {"IPS": 2, "ICP": [1, 11]}
    states = [*start.orbit(times).values(), np.sin(0.8 * times), np.cos(0.8 * times)]
    np.savetxt(auto.folder / "cycle.dat", np.column_stack([times, *states]))

    def theirs(settings, limit):
        mesh = {"NTST": settings["NTST"], "NCOL": settings["NCOL"], "IAD": 1, "ITNW": 12, "NWTN": 12, "ISP": 0}
        fit = auto.run(fixed | mesh | {"dat": "cycle", "IRS": 0, "NMX": 5, "DS": 1e-6, "DSMAX": 1e-6, "IIS": 3})
        if not fit.points or fit.points[-1][0] != "EP":
            return fit
        auto.keep()
        onward = int(np.sign(fit.points[-1][1]["w"] - 0.8)) or 1
        return auto.run(fixed | {"IRS": -1, "UZSTOP": {1: 3.0}} | constants(settings, onward), limit)

    return Contest(
        "Forced cycles of Duffing's oscillator, w from 0.8 to 3",
        [("LPC", {"w": 1.4230561001646}), ("LPC", {"w": 1.6576704518581}), ("end", {})],
        lambda: located(ba.follow(start, {"w": (0.8, 3)})),
        theirs,
        RECOMMENDED_MESH | {"NTST": 20, "DSMAX": 0.5, "ISP": 2},
        COLLOCATION | {"ISP": [2, 4]},
        {"LPC": "LP", "end": "UZ"},
    )


CONTESTS = {
    make.__name__.replace("_", "-"): make
    for make in (abc_cycles, hh_cycles, forced_cycles, homoclinic_3d, homoclinic_2d, equilibria, hopf_curve)
}
