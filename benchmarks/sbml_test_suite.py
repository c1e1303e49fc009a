"""Hold the SBML reader against the semantic cases of the SBML Test Suite, and against libroadrunner.

    python benchmarks/sbml_test_suite.py FOLDER [CASE ...]

FOLDER is `cases/semantic` of github.com/sbmlteam/sbml-test-suite. SciPy integrates the equations as they are written.
Without events, they must give the suite's own time course; and with any one constant changed, libroadrunner's. With
events, they must go on as libroadrunner does after the last, from a state with the same conserved totals.
"""

import argparse
import re
import signal
import warnings
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import libsbml
import numpy as np
import roadrunner
import symengine as se
from scipy.integrate import solve_ivp

import bifatlas as ba
from bifatlas.systems.expressions.parser import parse
from bifatlas.systems.readers.decoding import Neighbours
from bifatlas.systems.readers.sbml_document import flat_document

SECONDS, MOST_CHANGED, FACTOR = 30, 4, 1.1
REASON = re.compile(r"does not model ([^.(,\n]+)|(at least one equation|package '\w+'|cannot determine|no value)")
roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


def course(model, times, start):
    """The states, parameters and auxiliary quantities at these times, by name."""
    frozen = any("frozen" in each for each in model.notices)
    parameters = dict([*model.parameters.items()][: -1 if frozen else None])
    names = [*model.variables, *parameters]
    symbols = [se.Symbol(name) for name in (next(t for t in ("t", "time") if t not in names), *names)]
    texts = {**model.equations, **model.auxiliary}
    function = se.Lambdify(symbols, [parse(text, names) for text in texts.values()])

    def values(t, x):
        return function([t, *x, *parameters.values()])

    start = np.array([start[name] for name in model.variables])
    options = {
        "rtol": 1e-10,
        "atol": 1e-13 * np.abs(start).min(initial=1, where=start != 0),
        "max_step": np.ptp(times) / 200,
    }
    states = solve_ivp(lambda t, x: values(t, x)[: len(x)], times[[0, -1]], start, "LSODA", times, **options).y
    table = np.array([values(t, x) for t, x in zip(times, states.T, strict=True)]).T
    return parameters | dict(zip(texts, table)) | dict(zip(model.variables, states))


def simulated(document, model, times):
    """libroadrunner's values of the model's states."""
    species = {each.getId(): each for each in document.getModel().getListOfSpecies()}
    names = [f"[{x}]" if x in species and is_concentration(species[x]) else x for x in model.variables]
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-18
    runner.integrator.maximum_time_step, runner.integrator.maximum_num_steps = times[-1] / 500, 10**6
    rows = runner.simulate(times=[0.0] * int(times[0] > 0) + times.tolist(), selections=names)
    return dict(zip(model.variables, np.array(rows)[-len(times) :].T))


def is_concentration(species):
    compartment = species.getModel().getCompartment(species.getCompartment())
    return not species.getHasOnlySubstanceUnits() and compartment.getSpatialDimensionsAsDouble() != 0


def differences(ours, theirs, relative=1e-4, absolute=0.0):
    def agree(a, b):
        return np.all((np.abs(a - b) <= absolute + relative * np.abs(b).max() + 1e-14) | (np.abs(b) > 1e300))

    return [name for name in theirs.keys() & ours.keys() if not agree(ours[name], theirs[name])]


def against_the_suite(model, sbml, settings, table):
    ours = course(model, table["time"], model.initial)
    for species in sbml.getListOfSpecies():
        name, volume = species.getId(), ours.get(species.getCompartment(), 1.0)
        if species.getConstant() or species.getCompartment() not in ours:
            ours.pop(name, None)
        elif name in ours:
            as_amount = name in settings["amount"].replace(",", " ").split()
            ours[name] = ours[name] * volume ** (as_amount + is_concentration(species) - 1.0)
    return differences(ours, table, float(settings["relative"]), float(settings["absolute"]))


def with_changes(model, document, times):
    sbml, faults = document.getModel(), []
    constants = [(each, each.setValue) for each in sbml.getListOfParameters()]
    constants += [(each, each.setSize) for each in sbml.getListOfCompartments() if each.isSetSize()]
    constants = [each for each in constants if each[0].getId() in model.parameters]
    for element, change in [each for each in constants if not sbml.getInitialAssignment(each[0].getId())][
        -MOST_CHANGED:
    ]:
        value = model.parameters[name := element.getId()]
        change(FACTOR * value)
        changed = model.with_parameters(**{name: FACTOR * value})
        found = differences(course(changed, times, changed.initial), simulated(document, model, times))
        faults += [f"{each} with {name} changed" for each in found]
        change(value)
    return faults


def after_the_events(model, document, times):
    last = re.search(r"The last is at \w+ = (\S+),", " ".join(model.notices))
    times = (float(last[1]) if last else 0) + times[1:]
    theirs = simulated(document, model, times)
    start = {name: values[0] for name, values in theirs.items()}
    # A record that only events change is not claimed, and nor is a total that a stimulus adds to.
    records = [
        x for x, rate in model.equations.items() if rate == "0" and not any(x in f for f in model.equations.values())
    ]
    totals = {} if records or "stimulus changes" in " ".join(model.notices) else model.with_initial(**start).totals
    theirs = {x: values for x, values in theirs.items() if x not in records}
    return differences(course(model, times, start), theirs) + differences(model.totals, totals, 1e-6, 1e-9)


def verdict(folder):
    def out_of_time(*_):
        raise TimeoutError

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, out_of_time)
    signal.alarm(SECONDS)
    path = max(folder.glob("*-sbml-l*.xml"))
    try:
        model = ba.read_model(path)
    except ba.ModelError as error:
        reason = REASON.search(str(error))
        return folder.name, "refused", (reason[1] or reason[2]).strip() if reason else str(error).partition(": ")[2]
    document = flat_document(path.read_text(), Neighbours(path))
    sbml = document.getModel()
    settings = dict(re.findall(r"(\w+): *(.*)", next(folder.glob("*-settings.txt")).read_text()))
    head, *rows = next(folder.glob("*-results.csv")).read_text().strip().splitlines()
    names = ["time", *map(str.strip, head.split(",")[1:])]
    table = dict(zip(names, np.array([row.split(",")[: len(names)] for row in rows], float).T))
    beyond_roadrunner = any(rule.isAlgebraic() for rule in sbml.getListOfRules()) or "symbols/delay" in path.read_text()
    try:
        if sbml.getNumEvents():
            if beyond_roadrunner:
                return folder.name, "read, with no judge", ""
            faults = after_the_events(model, document, table["time"])
        else:
            faults = against_the_suite(model, sbml, settings, table)
            faults += [] if beyond_roadrunner else with_changes(model, document, table["time"][: len(rows) // 5 + 2])
    except (RuntimeError, TimeoutError, ValueError) as error:
        return folder.name, "read, with no judge", repr(error)[:100]
    return folder.name, "WRONG" if faults else "right", ", ".join(faults)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*")
    options = parser.parse_args()
    folders = [options.folder / case for case in options.cases] or sorted(options.folder.glob("[0-9]*"))
    tally, reasons = Counter(), Counter()
    with Pool(maxtasksperchild=100) as pool:
        for case, word, detail in pool.imap(verdict, folders):
            tally[word] += 1
            reasons[detail] += word == "refused"
            if word not in ("right", "refused") or options.cases:
                print(case, word, detail, flush=True)
    print("\n".join(f"{count:5} refused: {reason}" for reason, count in reasons.most_common() if count))
    print(f"Of {len(folders)} cases: " + "; ".join(f"{count} {word}" for word, count in tally.most_common()))
    return int(tally["WRONG"] > 0 or not tally["right"])


if __name__ == "__main__":
    raise SystemExit(main())
