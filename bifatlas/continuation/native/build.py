"""Compiling the kernels on the first run."""

from typing import Any

from bifatlas import progress

KERNELS: dict[str, Any] = {}


def compile_all(kernels: list[Any]) -> None:
    for each in kernels:
        if not (each.cache and each.cache.holds()):
            progress.compiling()
        each.compile()
