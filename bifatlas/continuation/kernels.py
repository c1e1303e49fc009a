"""What all compiled kernels share: the decorators, and calling a model by its address.

Kernels are written as plain loops, because array expressions multiply Numba's compile time.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from bifatlas import progress
from bifatlas.arrays import Array
from bifatlas.continuation.cache import Cache
from bifatlas.systems.compiler.jets import Code
from bifatlas.systems.scales import GROWTH

F = TypeVar("F", bound=Callable[..., Any])
# Inlining makes each kernel self-contained. Otherwise the process that compiles it would call another copy of a helper
# than later processes do, and round differently.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


# A whole number that Numba types as such. For a literal, it would compile each callee a second time.
whole = cast(Callable[[int], int], np.int64)


def kernel(function: F) -> F:
    """Compile a function that Python calls, once per install. Numba falls back on the user's cache folder."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder at all can be written
        compiled._cache = Cache(function, compiled)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call, and that allocates nothing, so needs no reference counts."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("bifatlas."):
            progress.compiling()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _call_by_address(_: Any, *types: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, data, outputs, inputs = arguments
        pointers = [context.make_array(signature.args[2])(context, builder, a).data for a in (outputs, inputs)]
        pointers.append(builder.inttoptr(data, ir.IntType(8).as_pointer()))
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(address, function_type.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.void(*types), emit


_call = intrinsic(
    lambda typing, address, data, outputs, inputs: _call_by_address(typing, address, data, outputs, inputs)
)


@inner
def evaluate(code: Code, inputs: Array, outputs: Array, table: Array) -> None:
    """Fill the table [f | ∂f/∂z]. Entries that are identically zero are never written, so it must start as zeros."""
    _call(code.address, code.context, outputs, inputs)
    for k in range(len(outputs)):
        table[code.places[0, k], code.places[1, k]] = outputs[k]


@inner
def scale_at(ruler: Array, i: int, value: float) -> float:
    """`systems.scales.scale`, for one unknown."""
    size = abs(value)
    return float(min(max(GROWTH * size, ruler[0, i]), ruler[1, i] + GROWTH * max(size - ruler[2, i], 0.0)))
