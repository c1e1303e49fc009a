"""Short code for the few things that kernels do all the time: loops over ranges, indexing, `min` and `max`.

Compile time grows with the instructions that Numba writes, and for these it writes ten times as many, since it allows
for negative indices and divisors. Kernels have none.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, lowering
from numba.core.imputils import impl_ret_borrowed

from bifatlas.continuation.native.lowering import INT, array_at

_OWNER, _DATA, _SHAPE = 0, 4, 5  # members of Numba's array
_DIVISIONS = {operator.floordiv: "udiv", operator.mod: "urem"}


def _is_whole(kind: Any) -> bool:
    return isinstance(kind, types.Integer) and kind.bitwidth == 64


class Lower(lowering.Lower):  # type: ignore[misc]
    def lower_expr(self, result: Any, expression: Any) -> Any:
        shortcut = getattr(self, f"_short_{expression.op}", None)
        found = shortcut(result, expression) if shortcut else None
        return super().lower_expr(result, expression) if found is None else found

    def delvar(self, name: str) -> None:
        """Numba would clear the variable, which only matters if it holds a reference."""
        if self.context.enable_nrt and self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo():
            super().delvar(name)

    def _short_call(self, result: Any, call: Any) -> Any:
        function = getattr(self.typeof(call.func.name), "typing_key", None)
        kinds, builder = [self.typeof(each.name) for each in call.args], self.builder
        if function is len and isinstance(kinds[0], types.Array):
            return builder.extract_value(self.loadvar(call.args[0].name), [_SHAPE, 0])
        if function is range and all(map(_is_whole, kinds)):
            given = [self.loadvar(each.name) for each in call.args]
            return cgutils.pack_struct(builder, [INT(0), *given, INT(1)] if len(given) == 1 else [*given, INT(1)][:3])
        if function in (min, max) and len(kinds) == 2 and result in (types.int64, types.float64):
            a, b = (self._cast_var(each, result) for each in call.args)
            compare = builder.icmp_signed if result == types.int64 else builder.fcmp_ordered
            return builder.select(compare("<" if function is min else ">", b, a), b, a)
        return None

    def _short_getiter(self, result: Any, expression: Any) -> Any:
        if result != types.range_iter64_type:
            return None
        start, stop, step = cgutils.unpack_tuple(self.builder, self.loadvar(expression.value.name), 3)
        index = cgutils.alloca_once_value(self.builder, start)
        return cgutils.pack_struct(self.builder, [index, stop, step, index])

    def _short_iternext(self, result: Any, expression: Any) -> Any:
        if self.typeof(expression.value.name) != types.range_iter64_type:
            return None
        builder = self.builder
        index, stop, step = cgutils.unpack_tuple(builder, self.loadvar(expression.value.name), 3)
        builder.store(builder.add(i := builder.load(index), step, flags=["nsw"]), index)
        rising, below, above = (builder.icmp_signed("<", *pair) for pair in ((INT(0), step), (i, stop), (stop, i)))
        return cgutils.pack_struct(builder, [i, builder.select(rising, below, above)])

    def _short_pair_first(self, result: Any, expression: Any) -> Any:
        return self.builder.extract_value(self.loadvar(expression.value.name), 0) if result == types.int64 else None

    def _short_pair_second(self, result: Any, expression: Any) -> Any:
        return self.builder.extract_value(self.loadvar(expression.value.name), 1)

    def _short_getattr(self, result: Any, expression: Any) -> Any:
        is_shape = expression.attr == "shape" and isinstance(self.typeof(expression.value.name), types.Array)
        return self.builder.extract_value(self.loadvar(expression.value.name), _SHAPE) if is_shape else None

    def _short_binop(self, result: Any, expression: Any) -> Any:
        sides = expression.lhs, expression.rhs
        if not (expression.fn in _DIVISIONS and all(_is_whole(self.typeof(each.name)) for each in sides)):
            return None
        return getattr(self.builder, _DIVISIONS[expression.fn])(*(self.loadvar(each.name) for each in sides))

    def _short_getitem(self, result: Any, expression: Any) -> Any:
        kind, key = self.typeof(expression.value.name), self.typeof(expression.index.name)
        if isinstance(kind, types.UniTuple) and isinstance(key, types.IntegerLiteral) and kind.dtype == result:
            value = self.builder.extract_value(self.loadvar(expression.value.name), key.literal_value)
            return impl_ret_borrowed(self.context, self.builder, result, value)
        if not (found := self._indexed(expression.value, expression.index)):
            return None
        (value, address, shape), context, builder = found, self.context, self.builder
        if not shape:
            return context.cast(
                builder, context.unpack_value(builder, kind.dtype, address, align=1), kind.dtype, result
            )
        row = array_at(context, builder, result, builder.extract_value(value, _OWNER), address, shape)
        return impl_ret_borrowed(context, builder, result, row)

    def lower_setitem(self, array: Any, index: Any, item: Any, signature: Any) -> Any:
        if not (found := self._indexed(array, index)) or found[2]:
            return super().lower_setitem(array, index, item, signature)
        dtype = self.typeof(array.name).dtype
        return self.context.pack_value(self.builder, dtype, self._cast_var(item, dtype), found[1], align=1)

    def _indexed(self, array: Any, index: Any) -> tuple[Any, Any, list[Any]] | None:
        """A contiguous array's value, the address at this index, and the dimensions that are left."""
        kind, key, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        several = isinstance(key, types.BaseTuple)
        if not (
            isinstance(kind, types.Array) and kind.layout == "C" and all(map(_is_whole, key if several else [key]))
        ):
            return None
        value, at = self.loadvar(array.name), self.loadvar(index.name)
        offset, *others = cgutils.unpack_tuple(builder, at) if several else [at]
        shape = [builder.extract_value(value, [_SHAPE, k]) for k in range(1, kind.ndim)]
        for k, length in enumerate(shape):
            offset = builder.mul(offset, length, flags=["nsw"])
            offset = builder.add(offset, others[k], flags=["nsw"]) if k < len(others) else offset
        return value, builder.gep(builder.extract_value(value, _DATA), [offset], inbounds=True), shape[len(others) :]
