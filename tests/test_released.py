"""What a release has made public stays: see the lists in `data/released/`. Later releases may only add to it."""

import argparse
import ast
import builtins
import inspect
import re
from enum import Enum
from functools import reduce
from pathlib import Path

import pytest

import bifatlas as ba
from bifatlas import cli

LISTS = sorted((Path(__file__).parent / "data" / "released").glob("*.txt"))
LINES = [line for path in LISTS for line in path.read_text("utf-8").splitlines() if line and not line.startswith("#")]
COMMANDS = {line for line in LINES if line.startswith("$ ")}


def signature(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


def broken(old, new):
    """The arguments by which a call that fits the old signature could fail with the new one, or mean something else."""

    def arguments(signature):
        return {
            (each.kind.name if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) else name): (
                each.kind,
                place if each.kind <= each.VAR_POSITIONAL else None,
                "required" if each.default is each.empty else repr(each.default),
            )
            for place, (name, each) in enumerate(signature.parameters.items())
        }

    old, new = arguments(old), arguments(new)
    required = [name for name in new if name not in old and new[name][2] == "required" and not name.startswith("VAR_")]
    return [name for name in old if old[name] != new.get(name)] + required


def commands(parser, words="$ bifatlas"):
    """A line for each subcommand, argument, flag and choice, as the lists have them."""
    yield words
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from commands(command, f"{words} {name}")
            continue
        traits = [type(action).__name__.strip("_").removesuffix("Action")]
        traits += [action.type.__name__] if action.type else []
        traits += [f"nargs={action.nargs}"] if action.nargs else []
        traits += ["required"] if action.required else [f"default={action.default!r}"] * (action.nargs != 0)
        for name in action.option_strings or [f"<argument {positional.index(action) + 1}>"]:
            yield f"{words} {name}: {', '.join(traits)}"
            yield from (f"{words} {name} {choice}" for choice in action.choices or ())


@pytest.mark.parametrize("line", sorted(set(LINES) - COMMANDS))
def test_a_released_name_stays(line):
    path, arguments, value, base = re.fullmatch(r"([\w.]+)(?:\((.*)\)| = (.*)| < (\w+))?", line).groups()
    *owners, name = path.split(".")
    owner = reduce(getattr, owners, ba)
    assert path.split(".")[0] in ba.__all__
    if owners and line == path:  # a field or a property
        declared = any(name in inspect.get_annotations(each) for each in owner.__mro__)
        assert not inspect.isfunction(getattr(owner, name, None)) and (declared or hasattr(owner, name))
        return
    item = getattr(owner, name)
    if arguments is not None:
        now = inspect.signature(item)
        if arguments.startswith("self"):  # its name is free, and a method may become static
            arguments = re.sub(r"^self(, /)?(, )?", "", arguments)
            now = inspect.signature(inspect.getattr_static(owner, name).__get__(object(), owner))
        assert broken(signature(arguments), now) == []
    elif value:
        assert (item.value if isinstance(item, Enum) else item) == ast.literal_eval(value)
    elif base:
        assert issubclass(item, getattr(builtins, base, None) or getattr(ba, base))


def test_the_released_command_line_stays():
    now = set(commands(cli._parser()))
    assert COMMANDS and COMMANDS - now == set()
    newly_required = [line for line in now - COMMANDS if line.endswith("required")]
    assert [line for line in newly_required if re.split(" [-<]", line)[0] in COMMANDS] == []


@pytest.mark.parametrize(
    ("arguments", "faults"),
    [
        ("a, b=1, c=2, *, j=0, k=0, **options", []),
        ("a, c=1, *, k=0", ["b"]),
        ("a, *, k=0", ["b"]),
        ("a, b=2, *, k=0", ["b"]),
        ("a, b, *, k=0", ["b"]),
        ("a, c=0, b=1, *, k=0", ["b"]),
        ("a, *, b=1, k=0", ["b"]),
        ("a, /, b=1, *, k=0", ["a"]),
        ("a, b=1, *, j, k=0", ["j"]),
    ],
)
def test_only_optional_arguments_may_be_added(arguments, faults):
    assert broken(signature("a, b=1, *, k=0"), signature(arguments)) == faults
