"""Eliminations that might explode run in a process of their own, since nothing can stop python-flint from within."""

import copyreg
import io
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from flint import fmpz_mpoly, fmpz_mpoly_ctx

from bifatlas.systems.exact.criteria import Locus, System, loci
from bifatlas.systems.exact.elimination import Budget, Polynomial

Task = tuple[tuple[Polynomial, ...], str]  # a component, and a kind
MEMORY = 2**30  # bytes, where the system can limit that
_START = "import sys; sys.path.insert(0, sys.argv[1]); from bifatlas.systems.exact.worker import serve; serve()"


def within(seconds: float, system: System, tasks: list[Task]) -> list[list[Locus]]:
    """The results of the first tasks: of as many as the time and the memory allow."""
    command = [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[3])]
    try:
        output = subprocess.run(
            command, input=pickle.dumps((system, tasks)), capture_output=True, timeout=seconds
        ).stdout
    except subprocess.TimeoutExpired as stopped:
        output = stopped.stdout or b""
    results, stream = [], io.BytesIO(output)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            results.append(pickle.load(stream))
    return results


def serve() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    system, tasks = pickle.load(sys.stdin.buffer)
    for component, kind in tasks:
        sys.stdout.buffer.write(pickle.dumps(loci(system, component, kind, Budget())))
        sys.stdout.buffer.flush()


def _reduced(p: Polynomial) -> tuple[Any, ...]:
    return _polynomial, (p.context().names(), {tuple(map(int, powers)): int(c) for powers, c in p.terms()})


def _polynomial(names: tuple[str, ...], terms: dict[tuple[int, ...], int]) -> Polynomial:
    return fmpz_mpoly_ctx.get(names).from_dict(terms)


copyreg.pickle(fmpz_mpoly, _reduced)  # python-flint's own do not pickle
