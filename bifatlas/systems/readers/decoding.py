"""The one place where a model file's bytes become text."""

import codecs
import re

from bifatlas.errors import InputError, ModelError

_MANY_ZEROS = 4  # in UTF-16, over one byte in this many is a zero high byte, if half the text is ASCII
_FEW_ZEROS = 20  # and under one in this many is a zero low byte, which few characters have
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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
