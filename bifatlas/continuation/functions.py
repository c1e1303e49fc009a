"""A model's compiled functions and scales, as kernels take them.

A kernel gets a function's address as a plain integer, so its types never depend on the model. Each record here has its
own inputs and outputs, and so belongs to one thread. The field that it came from must outlive it.
"""

from copy import copy
from functools import lru_cache

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Table, Vector
from bifatlas.continuation.native.calls import call_model
from bifatlas.continuation.native.kernels import inner
from bifatlas.continuation.native.records import Record
from bifatlas.systems.compiler.jets import Jets
from bifatlas.systems.field import Field
from bifatlas.systems.scales import GROWTH


class Compiled(Record):
    address: int
    context: int
    inputs: Vector  # [z, constants]
    outputs: Vector


class Function(Compiled):
    """f(z) with its Jacobian."""

    places: Table  # the row and the column of each output
    table: Matrix  # [f | ∂f/∂z]. Entries that are identically zero are never written.
    # As in `Field`
    segments: int
    discrete: bool


class Tensor(Compiled):
    """A higher derivative, as the `indices` and `values` of a `Form`."""

    sources: Indices  # the output that each term takes
    indices: Table
    values: Vector


def function_of(jets: Jets, inputs: Array) -> Function:
    function = copy(_function(jets))
    function.inputs = inputs
    return function


def evolution_of(field: Field, jets: Jets, x: Array) -> Function:
    """The function by which orbits of the field move, from its jets in a chart. It knows how time passes."""
    function = function_of(jets, field.inputs(x))
    function.segments, function.discrete = field.segments, field.discrete
    return function


def tensor_of(jets: Jets, order: int, inputs: Array) -> Tensor:
    tensor = copy(_tensor(jets, order))
    tensor.inputs = inputs
    return tensor


@lru_cache(maxsize=32)
def _function(jets: Jets) -> Function:
    (address, context, places), (rows, columns) = jets.code, jets.shape
    room = {"inputs": np.zeros(len(jets.symbols)), "outputs": np.zeros(places.shape[1])}
    return Function(address=address, context=context, places=places, table=np.zeros((rows, 1 + columns)), **room)


@lru_cache(maxsize=32)
def _tensor(jets: Jets, order: int) -> Tensor:
    address, context, terms = jets.derivative(order)
    room = {"inputs": np.zeros(len(jets.symbols)), "outputs": np.zeros(terms.shape[1] + 1), "values": 0 * terms[0]}
    return Tensor(address=address, context=context, sources=terms[0], indices=terms[1:], **room)


@inner
def set_inputs(f: Compiled, z: Array, count: int) -> None:
    inputs = f.inputs
    for k in range(count):
        inputs[k] = z[k]


@inner
def set_clock(f: Function, start: float, h: float, share: float) -> None:
    """Tell a forced field the time, at this share of a step. No step holds a jump, so its middle sets the case."""
    if f.segments and not f.discrete:
        unit, k = np.floor(start + h / 2), f.table.shape[1] - 1
        f.inputs[k], f.inputs[k + 1] = unit - f.segments * np.floor((unit + 0.5) / f.segments), start + share * h - unit


@inner
def evaluate(f: Function) -> None:
    """Fill in the table, at the inputs."""
    outputs, places, table = f.outputs, f.places, f.table
    call_model(f.address, f.context, outputs, f.inputs)
    for k in range(len(outputs)):
        table[places[0, k], places[1, k]] = outputs[k]


@inner
def evaluate_tensor(tensor: Tensor, z: Array, count: int) -> None:
    set_inputs(tensor, z, count)
    outputs, sources, values = tensor.outputs, tensor.sources, tensor.values
    call_model(tensor.address, tensor.context, outputs, tensor.inputs)
    for k in range(len(values)):
        values[k] = outputs[sources[k]]


@inner
def scale_at(ruler: Array, i: int, value: float) -> float:
    """`systems.scales.scale`, for one unknown."""
    size = abs(value)
    return float(min(max(GROWTH * size, ruler[0, i]), ruler[1, i] + GROWTH * max(size - ruler[2, i], 0.0)))


@inner
def margin_within(box: Array, ruler: Array, lift: Array, offset: Array, x: Array) -> float:
    """The least of `Field.margins`. All the model's states are offset + lift·x; or if `lift` is empty, just x."""
    margin = 1.0
    for i in range(box.shape[1]):
        state = offset[i] if len(lift) else x[i]
        for k in range(lift.shape[1]):
            state += lift[i, k] * x[k]
        margin = min(margin, min(state - box[0, i], box[1, i] - state) / scale_at(ruler, i, state))
    return margin
