import io
import sys
import time

import pytest

import bifatlas as ba
from bifatlas import progress

CUSP = ba.Model({"x": "a + x - x^3"}, {"a": 0})


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def watch(monkeypatch):
    def watch(stream):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "_PATIENCE", 0.02)
        monkeypatch.setattr(progress, "_TICK", 0.01)
        return stream

    return watch


def wait_for(words, stream):
    for _ in range(3000):
        if words in stream.getvalue():
            return
        time.sleep(0.01)
    raise AssertionError(stream.getvalue())


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_sweep_counts_its_runs_and_its_analyses_say_nothing(watch, kind):
    def analysis(model):
        ba.diagram(model, {"a": (-1, 1)})
        wait_for(f"{model.parameters['a']:g}/3", stream)

    stream = watch(kind())
    assert not ba.sweep(analysis, CUSP, {"a": [0, 1, 2]}, workers=0).failures
    assert "branch" not in stream.getvalue() and stream.getvalue().endswith(" \r")


def test_a_search_says_what_it_is_doing(watch):
    stream = watch(Terminal())
    with progress.task():
        progress.report("Auditing")
        wait_for("Auditing [00:0", stream)


def test_a_pipe_gets_nothing(watch):
    stream = watch(io.StringIO())
    ba.sweep(lambda model: time.sleep(0.1), CUSP, {"a": [0, 1, 2]}, workers=0)
    assert stream.getvalue() == ""
