"""What all numerical code shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # keeps a divisor or a logarithm's argument off zero, and changes no other number
