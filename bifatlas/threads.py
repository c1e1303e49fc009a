"""How many cores bifatlas uses."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bifatlas.errors import InputError

VARIABLE = "BIFATLAS_THREADS"
_MOST = 4  # by default. Python's own part of an analysis runs on one core at a time, so more gain nothing.
_local = threading.local()


def count() -> int:
    """The environment variable's number, or else that of the cores; but 1 within work that already fills them."""
    if not (given := os.environ.get(VARIABLE, "").strip()):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        given = str(min(cores, _MOST))
    if not (given.isdecimal() and int(given) > 0):
        raise InputError(f"{VARIABLE} must be a whole number, 1 or more, not {given!r}.")
    return 1 if getattr(_local, "alone", False) else int(given)


@contextmanager
def only_one() -> Iterator[None]:
    """Within this, the present thread starts no others."""
    outer, _local.alone = getattr(_local, "alone", False), True
    try:
        yield
    finally:
        _local.alone = outer
