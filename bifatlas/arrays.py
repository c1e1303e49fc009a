"""What all numerical code shares."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

P = ParamSpec("P")
R = TypeVar("R")
Array = NDArray[Any]
TINY = 1e-300  # keeps a divisor or a logarithm's argument off zero, and changes no other number

# Contiguous arrays, with the type of their entries and their dimensions. Kernels are compiled from these annotations.
Vector = Annotated[Array, "float64", 1]
Matrix = Annotated[Array, "float64", 2]
Stack = Annotated[Array, "float64", 3]
Spectrum = Annotated[Array, "complex128", 1]
Indices = Annotated[Array, "int64", 1]
Table = Annotated[Array, "int64", 2]


def quietly(function: Callable[P, R]) -> Callable[P, R]:
    """Searches try points outside a field's domain on purpose, so NumPy's warnings about them are only noise."""

    @wraps(function)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)

    return wrapped
