"""What a user's own script sends and gets back, on each sort of executor."""

import subprocess
import sys

import pytest

SCRIPT = """
import contextlib, dataclasses, multiprocessing, sys, threading, warnings
from concurrent.futures import ProcessPoolExecutor

import bifatlas as ba


@dataclasses.dataclass
class Census:
    b: float


def refuse():
    raise ValueError("no way back")


class OneWay:
    def __reduce__(self):
        return refuse, ()

    def __call__(self, model):
        return 0


def analysis(model):
    b = model.parameters["b"]
    return {1: threading.Lock(), 2: OneWay()}.get(b, Census(b))


def executor(sort):
    if sort == "dask":
        from distributed import Client

        quiet = {"dashboard_address": None, "local_directory": ".", "silence_logs": 50}
        return Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", **quiet)
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) if sort == "spawn" else contextlib.nullcontext()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    model = ba.Model({"x": "b - x"}, {"b": 0})
    with executor(sys.argv[1]) as pool:
        where = {"executor": pool} if pool else {"workers": 1}
        found = ba.sweep(analysis, model, {"b": range(4)}, **where)
        lost = ba.sweep(OneWay(), model, {"b": [0]}, **where)
    print(found.results == [Census(0), None, None, Census(3)])
    print(*(run.error for run in found.failures + lost.failures), sep="\\n")
"""


@pytest.mark.parametrize("sort", ["local", "spawn", "dask"])
def test_each_run_arrives_or_fails_with_its_true_cause(sort, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py", sort], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.stdout.splitlines() == [
        "True",
        "The result cannot be pickled: TypeError: cannot pickle '_thread.lock' object",
        "The result cannot be unpickled: ValueError: no way back",
        "The worker cannot unpickle the analysis: ValueError: no way back",
    ], done.stderr[-2000:]
