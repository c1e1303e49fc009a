"""The way out: from the arrays of a step to the solution that users see. `restart` is the way back in."""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.bifurcations.solutions import Connection, Cycle, Equilibrium, Solution
from bifatlas.continuation.engine.field_problem import owner
from bifatlas.continuation.engine.protocol import Step
from bifatlas.continuation.local import spectrum
from bifatlas.continuation.orbit import from_chart
from bifatlas.continuation.orbits.collocation import shape_of
from bifatlas.continuation.orbits.connections import Connections
from bifatlas.continuation.orbits.cycles import Cycles
from bifatlas.systems.field import Field


def solution_of(step: Step) -> Solution:
    problem = owner(step)
    if isinstance(problem, Cycles):
        return cycle_of(step)
    if isinstance(problem, Connections):
        return connection_of(step)
    return equilibrium(problem.field, step.u[: problem.where.stop], step.spectrum)


def equilibrium(field: Field, z: Array, eigenvalues: Array | None = None) -> Equilibrium:
    """The equilibrium at z = [x, p], or at x for the field's own parameters."""
    if eigenvalues is None:
        eigenvalues = spectrum.eigenvalues(field.linearise(z)[1][:, : field.n])
    p = z[field.n :] if len(z) > field.n else field.p
    state = field.lifting(p).state(field.denoised(z[: field.n]))
    return Equilibrium(field.model, field.parameters(p), state, eigenvalues)._found_in(field)


def cycle_of(step: Step) -> Cycle:
    problem, shape = step.problem, shape_of(step)
    assert isinstance(problem, Cycles)
    field, orbit = problem.field, problem.orbit(shape, periodic=True)
    return Cycle(field.model, field.parameters(shape.p), orbit, float(step.spectrum[0].real))._found_in(field)


def connection_of(step: Step) -> Connection:
    problem, shape = step.problem, shape_of(step)
    assert isinstance(problem, Connections)
    saddles = zip(from_chart(problem.saddles(step.u), problem.signs), step.spectrum.reshape(-1, problem.n))
    ends = [equilibrium(problem.field, np.concatenate((x, shape.p)), eigenvalues) for x, eigenvalues in saddles]
    return Connection(problem.field.model, ends[0].parameters, problem.orbit(shape), ends[0], ends[-1])
