"""Opening whatever was saved."""

from os.path import isdir
from typing import Any

from bifatlas.diagrams.files.archive import read_archive
from bifatlas.diagrams.files.atomic import Location, as_path
from bifatlas.diagrams.files.folder import load_folder


def load(path: Location) -> Any:
    """Open a .bifatlas file, or the folder of a sweep. Nothing in it is executed.

    The result is as it was saved: it can be plotted, queried and continued from.

    >>> import bifatlas as ba, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.portrait(ba.Model({"x": "1 - x"}, bounds={"x": (0, 2)})).save(f"{folder}/a.bifatlas")
    ...     load(f"{folder}/a.bifatlas").equilibria
    [Equilibrium(x=1; stable)]
    """
    path = as_path(path)
    return load_folder(path) if isdir(path) else read_archive(path)
