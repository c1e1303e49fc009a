"""Numba's compiler, without the work that kernels do not need. That halves the wait on the first run.

Numba optimises each helper on its own, makes machine code of it, and then does both again for each caller. It also lets
every index be negative. These classes only override such steps, so a Numba that names them otherwise is merely slower.
"""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target

from bifatlas.continuation.native.lowering import array_at

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


class _Kernel(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code is optimised once, with its helpers in it. What is worth vectorising is written in `lanes`."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
        manager, *builder = made if isinstance(made, tuple) else (made,)  # by the version of LLVM
        manager.run(self._final_module, *builder)


class _Helper(_Kernel):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Indexes contiguous arrays directly."""

    def _indexed(self, array: Any, index: Any) -> tuple[Any, Any, list[Any]] | None:
        """The array's value, the address at this index, and the dimensions that are left."""
        kind, key, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        keys = list(key) if isinstance(key, types.BaseTuple) else [key]
        whole = all(isinstance(each, types.Integer) and each.bitwidth == 64 for each in keys)
        if not (isinstance(kind, types.Array) and kind.layout == "C" and whole):
            return None
        value, at = self.loadvar(array.name), self.loadvar(index.name)
        offset, *others = cgutils.unpack_tuple(builder, at) if isinstance(key, types.BaseTuple) else [at]
        shape = [builder.extract_value(value, [5, k]) for k in range(1, kind.ndim)]
        for k, length in enumerate(shape):
            offset = builder.mul(offset, length, flags=["nsw"])
            offset = builder.add(offset, others[k], flags=["nsw"]) if k < len(others) else offset
        return value, builder.gep(builder.extract_value(value, 4), [offset], inbounds=True), shape[len(others) :]

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (found := self._indexed(array, index)):
            return super().lower_getitem(result, expression, array, index, signature)
        (value, address, shape), context, builder, kind = found, self.context, self.builder, signature.return_type
        if shape:
            item = array_at(context, builder, kind, builder.extract_value(value, 0), address, shape)
            return context.cast(builder, impl_ret_borrowed(context, builder, kind, item), kind, result)
        return context.cast(builder, context.unpack_value(builder, kind, address, align=1), kind, result)

    def lower_setitem(self, array: Any, index: Any, item: Any, signature: Any) -> Any:
        if not (found := self._indexed(array, index)) or found[2]:
            return super().lower_setitem(array, index, item, signature)
        dtype = self.typeof(array.name).dtype
        value = self.context.cast(self.builder, self.loadvar(item.name), self.typeof(item.name), dtype)
        return self.context.pack_value(self.builder, dtype, value, found[1], align=1)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "bifatlas_lowering"
    lowering_class = _Lower


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state, [manager] = self.state, super().define_pipelines()
        library = _Helper if state.flags.no_compile else _Kernel
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager.passes[:] = [
            (_Lowering if step is typed_passes.NativeLowering else step, words) for step, words in manager.passes
        ]
        manager.finalize()
        return [manager]


@cache
def helper(function: Any, arguments: tuple[Any, ...]) -> Any:
    """A helper's code for arguments of these types, to be inlined. It keeps no reference counts."""
    flags = compiler.Flags()
    own = {"nopython": True, "forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    cpu_target.options.parse_as_flags(flags, OPTIONS | own)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, pipeline_class=Pipeline)
