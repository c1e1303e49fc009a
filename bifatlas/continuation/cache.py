"""Numba's cache of machine code, keyed on everything that goes into a kernel.

Numba itself watches only the kernel's own file. It misses a change in the functions that are inlined from other files,
and in the global constants that are frozen into the code.
"""

import hashlib
import linecache
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

KEPT = 4  # builds of each kernel: machines that share an install may round a constant differently, and need one each
# What matters of a compiled function, a named tuple and an enum. Annotations lead to the classes of the arguments.
_ATTRIBUTES = "__wrapped__", "targetoptions", "__annotations__", "_fields", "_field_defaults", "__members__"


class Cache(FunctionCache):  # type: ignore[misc]
    """The key is in the files' names, so a stale index, whose classes may be gone, is never unpickled."""

    def __init__(self, function: Any, dispatcher: Any) -> None:
        super().__init__(function)
        self._dispatcher = dispatcher
        self._stem = self._impl.filename_base.rpartition("-")[0]  # without the line number, which any edit may change

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba calls this before it compiles. At import, the functions further down the file would not exist yet.
        packages = {name.partition(".")[0] for name in (__name__, self._dispatcher.__module__)}
        contents = sys.version_info[:2], numba.__version__, *_contents(self._dispatcher, packages, set())
        key = hashlib.sha256(repr(contents).encode()).hexdigest()[:16]
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._stem}-{key}", key)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        folder = Path(self.cache_path)
        with suppress(OSError):  # another process may be deleting them too
            for index in sorted(folder.glob(f"{self._stem}-*.nbi"), key=lambda path: path.stat().st_mtime)[:-KEPT]:
                for path in [*folder.glob(f"{index.stem}.*.nbc"), index]:
                    path.unlink()


def _contents(item: Any, packages: set[str], seen: set[int]) -> Iterator[object]:
    """All that the machine code takes from `item`: sources and values, followed through whatever `packages` define."""
    parts: Any = ()
    if isinstance(item, np.ndarray):
        yield item.dtype, item.shape, item.tobytes()
    elif isinstance(item, int | float | complex | str | bytes | np.generic | Enum | None):
        yield item
    elif isinstance(item, tuple | list | set | frozenset | Mapping):
        yield len(item), getattr(item, "_fields", None)
        parts = [*item.items()] if isinstance(item, Mapping) else item
        parts = sorted(parts, key=repr) if isinstance(item, set | frozenset) else parts
    elif isinstance(item, CodeType):  # the bytecode too, since the file may have changed since it was imported
        yield item.co_code, item.co_names
        parts = item.co_consts
    else:
        module = getattr(item, "__module__", None) or ""
        yield module, getattr(item, "__name__", None)
        if module.partition(".")[0] not in packages:
            parts = get_args(item)  # as in the annotation tuple[Code, Code]
        elif id(item) not in seen:
            seen.add(id(item))
            parts = [getattr(item, name, None) for name in _ATTRIBUTES]
            if isinstance(item, FunctionType):
                yield _source(item.__code__.co_filename)
                parts += [item.__code__, item.__defaults__, [cell.cell_contents for cell in item.__closure__ or ()]]
                parts += _named(item.__globals__, _names(item.__code__), packages)
    for part in parts:
        yield from _contents(part, packages, seen)


@cache
def _source(path: str) -> str:
    return hashlib.sha256("".join(linecache.getlines(path)).encode()).hexdigest()


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _named(scope: dict[str, Any], names: set[str], packages: set[str]) -> Iterator[Any]:
    """The values of these names in a module, and in the modules that they name in turn, as in `scales.GROWTH`."""
    for name in sorted(names & scope.keys()):
        yield (value := scope[name])
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in packages:
            yield from _named(vars(value), names, packages)
