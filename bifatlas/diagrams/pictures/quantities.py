"""An axis that shows a formula: of the parameters, and perhaps of the states and a file's auxiliary quantities."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import symengine as se

from bifatlas.arrays import Array
from bifatlas.errors import InputError, ModelError
from bifatlas.systems.expressions.algebra import names_of
from bifatlas.systems.expressions.checks import brief, check_member
from bifatlas.systems.expressions.parser import NAME, plain
from bifatlas.systems.expressions.removable import regularised
from bifatlas.systems.late_time import read_time
from bifatlas.systems.model import Model
from bifatlas.systems.moieties import weights
from bifatlas.systems.readers.definitions import Definitions, formula

_NAMED = re.compile(rf"\s*({NAME})\s*=(?!=)(.*)", re.DOTALL)


class Quantity:
    """From text such as "beta", "beta/gamma" or "R_0 = beta/gamma". `name` is what the axis goes by."""

    def __init__(self, text: Any, model: Model, *, of_states: bool = False) -> None:
        if not isinstance(text, str):
            raise InputError(f"An axis is a name or a formula, as text, not {brief(text)}.")
        named, names = _NAMED.fullmatch(text), [*model.variables, *model.parameters]
        self.model, self.name = model, named[1] if named else text.strip()
        others = {k: formula(v, f"In {k}") for k, v in model.auxiliary.items() if plain(k) not in map(plain, names)}
        laws = weights(model, model._anchors()).items() if "_total" in text else ()
        totals = {k: formula("+".join(f"{c!r}*{x}" for x, c in law.items()), k) for k, law in laws if k not in names}
        if text.isidentifier():
            known = [*model.variables * of_states, *model.parameters, *others, *totals]
            check_member("variable" if of_states else "parameter", text, known)
        try:
            found = Definitions(names, others | totals).read(formula(named[2] if named else text, "In the axis"))
        except ModelError as error:
            raise InputError(str(error)) from None
        [found] = model._followed((found,))
        self._time = min(names_of((found,)) - {*names}, default="")
        if self._time and model._time is None:
            late = read_time((found,), se.Symbol(self._time), {**model.parameters, **model._typical}).rates
            if not late or self._time in names_of(late):
                raise InputError(f"The axis {brief(text)} changes with the time, on which the model does not depend.")
            [found] = late
        self.symbols = sorted(names_of((found,)))
        if not of_states and (states := [name for name in self.symbols if name not in model.parameters]):
            raise InputError(f"This axis is a formula of the parameters, and {brief(text)} holds {states[0]}.")
        self.plain = found.is_Symbol and plain(found.name) == plain(self.name) and found.name in names
        self.name = found.name if self.plain else self.name
        self._function = se.Lambdify([*map(se.Symbol, self.symbols or ["none"])], [regularised(found)])

    def __call__(self, values: Mapping[str, Any], time: Any = 0.0) -> Array:
        """Its values, from arrays of those that differ from the model's."""
        known = {**self.model.parameters, self._time: time, **values}
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        columns = [np.broadcast_to(known[name], shape) for name in self.symbols] or [np.zeros(shape)]
        return np.reshape(self._function(np.stack(columns, axis=-1).astype(float)), shape)
