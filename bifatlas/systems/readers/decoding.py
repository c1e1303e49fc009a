"""The one place where a model file's bytes become text."""

import codecs
import re
from pathlib import Path

from bifatlas.errors import InputError, ModelError
from bifatlas.systems.expressions.limits import MAX_BYTES

_MANY_ZEROS = 4  # in UTF-16, over one byte in this many is a zero high byte, if half the text is ASCII
_FEW_ZEROS = 20  # and under one in this many is a zero low byte, which few characters have
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Neighbours:
    """The files that a model's file names. Only those in its own folder, or below, are read."""

    def __init__(self, path: Path | None = None) -> None:
        self.folder, self._left = path and path.resolve().parent, MAX_BYTES

    def find(self, name: str, beside: Path | None = None) -> Path:
        try:
            path = self.folder and ((beside.parent if beside else self.folder) / name).resolve()
            if path and self.folder and path.is_relative_to(self.folder) and path.is_file():
                return path
        except (OSError, ValueError):
            pass
        raise ModelError(f"there is no file {name[:200]!r} in the model's own folder")

    def text(self, path: Path) -> str:
        try:
            with path.open("rb") as file:
                data = file.read(self._left + 1)
        except OSError as error:
            raise ModelError(f"cannot read {path.name}: {error.strerror}") from None
        self._left -= len(data)
        if self._left < 0:
            raise ModelError(f"the files that it names are larger than the limit of {MAX_BYTES // 10**6} MB")
        return decode(data)[0]


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with plain newlines; and whether its code page had to be guessed."""
    encoding = encoding or _evident_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"There is no text encoding {encoding!r}.") from None
    except UnicodeError:
        if encoding:
            raise ModelError(f"The file is not valid {encoding} text: it may be damaged or cut short.") from None
        text, guessed = "".join(map(_either, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True))), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ended a file with Ctrl-Z
    if "\0" in text:
        raise ModelError("This is not a text file.")
    return re.sub(r"\r\n?", "\n", text), guessed


def _either(line: bytes) -> str:
    """A line in UTF-8 or else Windows-1252, so that one stray byte does not garble the rest of a file."""
    try:
        return line.decode()
    except UnicodeError:
        return line.decode("cp1252", errors="replace")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that is half of each ASCII character.
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if data[start::2].count(0) > len(data) / _MANY_ZEROS and data[1 - start :: 2].count(0) < len(data) / _FEW_ZEROS:
            return encoding
    return None
