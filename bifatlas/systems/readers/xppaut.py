"""XPPAUT's .ode files.

>>> read("par a=2\\nx[1..2]'=[j]-A*x[j]\\ndone")["equations"]
{'x1': 1 - a*x1, 'x2': 2 - a*x2}
"""

import math
import re
from collections.abc import Iterator
from typing import Any

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.limits import (
    EXCERPT,
    MAX_CHARACTERS,
    MAX_PARAMETERS,
    MAX_STATES,
    SHORT_EXCERPT,
    TOKENS_PER_STATEMENT,
    Budget,
    check_length,
    value_of,
)
from bifatlas.systems.expressions.parser import NAME, NUMBER, TYPESET, names_in, plain
from bifatlas.systems.readers.definitions import Formula, formula
from bifatlas.systems.readers.xppaut_formulas import XppParser, XppScope

_LONGEST_ARRAY = 10 * MAX_STATES  # longer than the limit on states, since arrays also hold parameters and formulas
# A command may be cut short, down to one letter; the first that fits is meant.
_COMMANDS = {
    "parameters": "",
    "initial": "",
    "numbers": "",
    "auxiliary": "",
    "bndry": "",
    "bdry": "",
    "boundary": "",
    "set": "",
    "only": "",
    "options": "",
    "done": "",
    "wiener": "noise (wiener)",
    "markov": "noise (Markov processes)",
    "global": "events (global flags)",
    "volterra": "Volterra integral equations",
    "table": "lookup tables",
    "special": "special network operators",
    "solve": "algebraic equations (DAEs)",
    "export": "external libraries (export)",
    "mksol": "pH solutions (mksol)",
}
_COMMAND = re.compile(r"([a-z]+)(?:\s++(?![=('])(.*)|$)", re.IGNORECASE)
_RATE = re.compile(rf"({NAME})'|d({NAME})/dt", re.IGNORECASE)
_DEFINED = re.compile(rf"(!?)({NAME})(?:\(({NAME}(?:,{NAME})*)\))?")
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.\.\s*(-?[0-9]{1,9})\s*\]")
_INDEX = re.compile(r"\[\s*(?:j\s*(?:([-+*])\s*([0-9]{1,9})\s*)?|([0-9]{1,9})\s*)\]", re.IGNORECASE)
_SIGNED = re.compile(rf"[-+]?{NUMBER}")


def read(text: str) -> dict[str, Any]:
    Budget().spend(TOKENS_PER_STATEMENT * check_length(text).count("\n") + text.count("=") + text.count(","))
    file = _File()
    for count, line, in_array in _expanded(_lines(text)):
        try:
            file.take(line, f"Line {count}", in_array)
        except ModelError as error:
            file.faults.append(f"Line {count}: {error}")
    # What cannot be modelled comes first: it explains the lines that could not be read.
    if file.refused:
        raise ModelError("\n".join(f"{at}: bifatlas does not model {what}." for what, at in file.refused.items()))
    if file.faults:
        raise ModelError(file.faults[0])
    return file.arguments()


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line up to `done`, with its number: continuations joined, and comments left out."""
    pieces: list[str] = []
    for count, whole in enumerate([*text.translate(TYPESET).split("\n"), ""], 1):
        line = whole.strip()
        if not pieces and re.match(r"#include\s+\S+$", line):
            raise ModelError(f"Line {count}: bifatlas does not read other files (#include). Paste its text here.")
        if not pieces and (line.startswith(("#", '"', "''", "“")) or re.match(r"%(?!\s*\[|$)", line)):
            continue
        line = line.partition("#")[0].strip()
        pieces.append(line.removesuffix("\\"))
        if line.endswith("\\"):
            continue
        line, first, pieces = "".join(pieces), count - len(pieces) + 1, []
        if _command(line)[0] == "done":
            return
        if line:
            yield first, line


def _command(line: str) -> tuple[str | None, str]:
    """The command that the line starts with, and the rest of it."""
    if not (match := _COMMAND.fullmatch(line)):
        return None, line
    word = match[1].lower()
    return next((c for c in _COMMANDS if c.startswith(word[:3])), word), match[2] or ""


def _expanded(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str, bool]]:
    """Arrays written out. As in XPPAUT, [j] is replaced as text."""
    budget, length = Budget(), 0
    for count, line in lines:
        block, indices = [(count, line)], [0]
        if found := _RANGE.search(line):
            first, last = sorted(map(int, found.groups()))
            if last - first >= _LONGEST_ARRAY:
                raise ModelError(f"Line {count}: the array is too long. The limit is {MAX_STATES:,} states.")
            indices = list(range(first, last + 1))[:: 1 if first == int(found[1]) else -1]
            block = [(count, line.replace(found[0], "[j]"))]
        if line.startswith("%"):
            block = []
            while found and (inner := next(lines, (0, "%")))[1] != "%":
                block.append(inner)
        length += len(indices) * sum(len(text) for _, text in block)
        budget.spend(2 * len(indices) * len(block))
        if length > MAX_CHARACTERS:
            raise ModelError(f"Line {count}: with its arrays written out, the model is too large.")
        for j in indices:
            for at, text in block:
                yield at, _indexed(text, j) if found else text, bool(found)


def _indexed(text: str, j: int) -> str:
    def value(match: re.Match[str]) -> str:
        step = int(match[2] or 0)
        return match[3] or str({"-": j - step, "*": j * step}.get(match[1], j + step))

    return _INDEX.sub(value, text)


class _File:
    """What a file declares. Names are kept in lower case, until `arguments` gives each its first spelling."""

    def __init__(self) -> None:
        self.spellings: dict[str, str] = {}
        self.places: dict[str, str] = {}
        self.rates: dict[str, Formula] = {}
        self.formulas: dict[str, Formula] = {}
        self.parameters: dict[str, float] = {}
        self.constants: list[str] = []
        self.fixed: list[str] = []
        self.initial: dict[str, tuple[str, str, bool]] = {}  # the text, its place, and whether it may be a formula
        self.discrete = self.mapped = False  # by its method; and by one x(t+1), which makes every equation a map's
        self.refused: dict[str, str] = {}
        self.faults: list[str] = []

    def key(self, name: str) -> str:
        key = plain(name).lower()
        self.spellings.setdefault(key, name)
        return key

    def declare(self, name: str, place: str) -> str:
        if (key := self.key(name)) in self.places:
            raise ModelError(f"{name!r} is already defined on {self.places[key].lower()}. XPPAUT ignores letter case.")
        if key == "t":
            raise ModelError("t is time, and cannot be defined.")
        if len(self.parameters) > MAX_PARAMETERS:
            raise ModelError(f"the model is too large: the limit is {MAX_PARAMETERS:,} parameters.")
        self.places[key] = place
        return key

    def refuse(self, feature: str, place: str) -> None:
        self.refused.setdefault(feature, place)

    def take(self, line: str, place: str, in_array: bool) -> None:
        command, rest = _command(line)
        if line.startswith("@"):
            for method in re.findall(r"\bmeth\w{0,9}\s*=\s*(\w)", line, re.IGNORECASE):
                self.discrete = method in "dD0"
        elif command is None:
            self.equation(line, place, in_array)
        elif command not in _COMMANDS:
            raise ModelError(f"{command!r} is not an XPPAUT command that bifatlas knows.")
        elif _COMMANDS[command]:
            self.refuse(_COMMANDS[command], place)
        elif command in ("parameters", "numbers", "initial"):
            for name, value in _assignments(rest):
                if command == "initial":
                    self.initial[self.key(name)] = value, place, False
                    continue
                self.constants.append(key := self.declare(name, place))
                if command == "parameters":
                    self.parameters[key] = _number(name, value)
                else:
                    self.formulas[key] = formula(repr(_number(name, value)), place)

    def equation(self, line: str, place: str, in_array: bool) -> None:
        left, equals, right = line.partition("=")
        left, right = "".join(left.split()), right.strip()
        if re.search(r"\b(delay|del_shft)\s*\(", right, re.IGNORECASE) and _RATE.fullmatch(left):
            self.refuse("delays", place)
        if not equals:
            raise ModelError(f"cannot read {line[:EXCERPT]!r}: it is neither a command nor an equation.")
        if re.search(r"\bint\s*[\[{]", right, re.IGNORECASE):
            self.refuse(_COMMANDS["volterra"], place)
        elif left == "0":
            self.refuse(_COMMANDS["solve"], place)
        elif match := re.fullmatch(rf"({NAME})\(t\+1\)", left, re.IGNORECASE):
            self.rates[self.declare(match[1], place)], self.mapped = self.formula(right, place), True
        elif match := re.fullmatch(rf"({NAME})\(0\)", left):
            self.initial[self.key(match[1])] = right, place, in_array
        elif match := _RATE.fullmatch(left):
            key = self.declare(match[1] or match[2], place)
            self.rates[key] = self.formula(right, place)
        elif match := _DEFINED.fullmatch(left):
            key = self.declare(match[2], place)
            self.formulas[key] = self.formula(right, place, tuple(match[3].split(",")) if match[3] else None)
            if not match[3]:
                (self.constants if match[1] else self.fixed).append(key)
        else:
            raise ModelError(f"cannot read {left[:EXCERPT]!r}. Expected x', dx/dt, x(0), a name or a function.")

    def formula(self, text: str, place: str, arguments: tuple[str, ...] | None = None) -> Formula:
        if odd := re.search(r"\[[^\]]{0,20}\]?", text := re.sub(r"\[([0-9]+)\]", r"\1", text)):
            raise ModelError(f"cannot read {odd[0]}. An array's index is [j], [j+1], [j-1] or [j*2].")
        for name in names_in(text):
            if name not in (arguments or ()):
                self.key(name)
        return formula(text, place, arguments, XppParser)

    def arguments(self) -> dict[str, Any]:
        if not self.rates:
            raise ModelError("There is no differential equation, such as x'=-x, before the end or `done`.")
        rates = {self.spellings[key]: rate for key, rate in self.rates.items()}
        scope = self.scope(set())
        equations = scope.equations(rates)
        parameters = {self.spellings[key]: value for key, value in self.parameters.items()}
        if structural := scope.structural:  # a change to one of these would change the equations themselves
            equations = self.scope(structural).equations(rates)
        initial, values = dict.fromkeys(rates, 0.0), self.scope(set(parameters))
        for key, (text, place, may_be_formula) in self.initial.items():
            name = self.spellings[key]
            if name not in rates:
                raise ModelError(f"{place}: {name!r} is given an initial value, but has no differential equation.")
            value = values.read(formula(text, place, parser=XppParser)) if may_be_formula else None
            try:
                initial[name] = _number(name, text) if value is None else value_of(value)
            except ModelError as error:
                raise ModelError(f"{place}: {error}") from None
        parameters = {name: value for name, value in parameters.items() if name not in structural}
        return {
            "equations": equations,
            "parameters": parameters,
            "initial": initial,
            "discrete": self.discrete or self.mapped,
        }

    def scope(self, frozen: set[str]) -> XppScope:
        """The file's scope, with these parameters as plain numbers."""
        values = {self.spellings[key]: value for key, value in self.parameters.items()}
        numbers = {name: formula(repr(values.pop(name)), name) for name in frozen}
        variables = [self.spellings[key] for key in self.rates]
        return XppScope(variables, values, numbers | self.formulas, [[*self.rates, *self.fixed], self.constants])


def _assignments(text: str) -> Iterator[tuple[str, str]]:
    for item in re.findall(r"[^\s,;]+", "=".join(part.strip() for part in text.split("="))):
        name, _, value = item.partition("=")
        if not re.fullmatch(NAME, name := name.removesuffix("(0)")):
            raise ModelError(f"expected name=number, not {item[:SHORT_EXCERPT]!r}. Decimals take a point, as in 0.5.")
        yield name, value or "0"


def _number(name: str, text: str) -> float:
    if not _SIGNED.fullmatch(text):
        hint = "XPPAUT reads only the number that it starts with. Write a plain number, or !name=formula"
        raise ModelError(f"the value of {name!r}, {text[:SHORT_EXCERPT]!r}, is ambiguous: {hint}.")
    if not math.isfinite(float(text)):
        raise ModelError(f"the value of {name!r} is beyond the range of floating point.")
    return float(text)
