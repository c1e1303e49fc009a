"""Saving a result. Each format's module is imported only when it is wanted, so that checking a path is quick."""

from importlib import import_module
from pathlib import Path
from typing import Any

from bifatlas.diagrams.files.atomic import Location, as_path, check_writable, replace
from bifatlas.errors import FileError, InputError

PICTURES = (".png", ".svg", ".pdf")
# The module and function that turn a result into the bytes of each other format.
_WRITERS = {
    ".bifatlas": ("archive", "to_archive"),
    ".html": ("page", "to_html"),
    ".csv": ("exports", "to_csv"),
    ".json": ("exports", "to_json"),
    ".tex": ("exports", "to_latex"),
}
EXTENSIONS = (*_WRITERS, *PICTURES)


def check_path(path: Location) -> Path:
    """The path, once it is known that its extension names a format and that it can be written. Nothing is changed."""
    path = as_path(path)
    if path.suffix.lower() not in EXTENSIONS:
        raise FileError(f"Cannot tell which format to write {path} in: its name must end in {', '.join(EXTENSIONS)}.")
    check_writable(path)
    return path


def save(result: Any, path: Location, table: str | None = None) -> None:
    """Write a result in the format that the extension names. Any earlier file stays whole until the new one is."""
    path = check_path(path)
    extension = path.suffix.lower()
    if table is not None and extension != ".csv":
        raise InputError(f"`table` chooses what a .csv file holds, and means nothing for {extension}.")
    if not hasattr(result, "plot") and extension in (*PICTURES, ".html", ".tex"):
        raise InputError(f"A sweep is saved as .bifatlas, .json or .csv. Save each of its results as {extension}.")
    if extension in PICTURES:
        from bifatlas.diagrams.pictures.drawing import render

        replace(path, render(result, extension[1:]))
    else:
        module, name = _WRITERS[extension]
        write = getattr(import_module(f"bifatlas.diagrams.files.{module}"), name)
        replace(path, write(result) if table is None else write(result, table))
