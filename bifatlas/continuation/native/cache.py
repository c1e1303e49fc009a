"""Numba's cache of machine code, keyed on everything that goes into a kernel.

Numba itself watches only the kernel's own file. It misses a change in the functions that are inlined from other files,
in the layout of a record, and in the global constants that are frozen into the code.
"""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

KEPT = 4  # builds of each kernel: machines that share an install may round a constant differently, and need one each
# What matters of a helper, a record, a named tuple and an enum.
_ATTRIBUTES = "__wrapped__", "targetoptions", "_slots", "_fields", "_field_defaults", "__members__"
# This folder decides how all else is compiled.
_COMPILER = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()


class Cache(FunctionCache):  # type: ignore[misc]
    """The key is in the files' names, so a stale index, whose classes may be gone, is never unpickled."""

    def __init__(self, function: FunctionType, *options: object) -> None:
        super().__init__(function)
        self._function, self._options = function, options
        self._stem = self._impl.filename_base.rpartition("-")[0]  # without the line number, which any edit may change

    @cached_property
    def _key(self) -> str:
        """It is made on first use. At import, the functions further down the file would not exist yet."""
        packages = {name.partition(".")[0] for name in (__name__, self._function.__module__)}
        compiler = sys.version_info[:2], numba.__version__, _COMPILER, self._options
        return hashlib.sha256(repr([compiler, *_contents(self._function, packages, set())]).encode()).hexdigest()[:16]

    def holds(self) -> bool:
        """Whether the kernel has been compiled."""
        return Path(self.cache_path, f"{self._stem}-{self._key}.1.nbc").exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._stem}-{self._key}", self._key)
        rtsys.initialize(context)  # Numba would load its whole compiler here, and machine code needs only its runtime
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        folder = Path(self.cache_path)
        with suppress(OSError):  # another process may be deleting them too
            for index in sorted(folder.glob(f"{self._stem}-*.nbi"), key=lambda path: path.stat().st_mtime)[:-KEPT]:
                for path in [*folder.glob(f"{index.stem}.*.nbc"), index]:
                    path.unlink()


def _contents(item: Any, packages: set[str], seen: set[int]) -> Iterator[object]:
    """All that the machine code takes from `item`: code and values, followed through whatever `packages` define."""
    parts: Any = ()
    if isinstance(item, np.ndarray):
        yield item.dtype, item.shape, item.tobytes()
    elif isinstance(item, int | float | complex | str | bytes | np.generic | Enum | None):
        yield item
    elif isinstance(item, tuple | list | set | frozenset | Mapping):
        yield len(item), getattr(item, "_fields", None)
        parts = [*item.items()] if isinstance(item, Mapping) else item
        parts = sorted(parts, key=repr) if isinstance(item, set | frozenset) else parts
    elif isinstance(item, CodeType):  # and not the source, which may have changed since it was imported
        yield item.co_code, item.co_names, item.co_argcount
        parts = item.co_consts
    else:
        module = getattr(item, "__module__", None) or ""
        yield module, getattr(item, "__name__", None)
        if module.partition(".")[0] not in packages:
            parts = [*getattr(item, "__metadata__", get_args(item))]  # as in the annotations Matrix and tuple[int, int]
        elif hasattr(item, "kernel"):  # it is called by address, so only its types matter
            parts = [item.__annotations__]
        elif id(item) not in seen and not module.startswith(f"{__package__}."):
            seen.add(id(item))
            parts = [getattr(item, name, None) for name in _ATTRIBUTES]
            if isinstance(item, FunctionType) and not parts[0]:
                parts += [item.__annotations__, item.__code__, item.__defaults__, *named_by(item)]
    for part in parts:
        yield from _contents(part, packages, seen)


def named_by(function: FunctionType) -> Iterator[Any]:
    """The global values that a function names, also by way of its package's modules, as in `scales.GROWTH`."""
    packages = {name.partition(".")[0] for name in (__name__, function.__module__)}
    return _named(function.__globals__, _names(function.__code__), packages)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _named(scope: dict[str, Any], names: set[str], packages: set[str]) -> Iterator[Any]:
    for name in sorted(names & scope.keys()):
        yield (value := scope[name])
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in packages:
            yield from _named(vars(value), names, packages)
