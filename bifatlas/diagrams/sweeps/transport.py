"""An analysis on its way to another process, and its run on the way back.

Both travel as bytes that we pack and unpack ourselves. An executor that met an object that it cannot pickle would hang,
or blame its worker. cloudpickle also carries lambdas, and classes from a script or a notebook.
"""

from collections.abc import Callable, Mapping
from functools import partial

import cloudpickle

from bifatlas.diagrams.runs import Run
from bifatlas.diagrams.sweeps.workers import Analysis, attempt, failed
from bifatlas.errors import InputError
from bifatlas.systems.model import Model

Job = Callable[[Mapping[str, float]], Run | bytes]  # from a set of values to its run, which may be packed


def portable(analysis: Analysis, model: Model) -> Job:
    try:
        return partial(_attempt_elsewhere, cloudpickle.dumps(analysis), model)
    except Exception as error:
        raise InputError(
            f"The analysis cannot be sent to other processes: {error}. With workers=0 it runs in this one."
        ) from None


def _attempt_elsewhere(packed: bytes, model: Model, values: Mapping[str, float]) -> Run | bytes:
    try:
        analysis = cloudpickle.loads(packed)
    except Exception as error:
        return failed(values, error, "The worker cannot unpickle the analysis")
    run = attempt(analysis, model, values)
    try:
        return bytes(cloudpickle.dumps(run))
    except Exception as error:
        return failed(values, error, "The result cannot be pickled")


def received(values: Mapping[str, float], run: Run | bytes) -> Run:
    try:
        return cloudpickle.loads(run) if isinstance(run, bytes) else run
    except Exception as error:
        return failed(values, error, "The result cannot be unpickled")
