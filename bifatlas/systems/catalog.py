"""Ready-made models, each a TOML file in its subject's folder under `models/`."""

from functools import cache
from importlib.resources import files
from typing import overload

from bifatlas.errors import InputError, suggestion
from bifatlas.systems.model import Model
from bifatlas.systems.readers import toml
from bifatlas.systems.reading import model_of

_SUBJECTS = [each for each in (files("bifatlas.systems") / "models").iterdir() if each.is_dir()]
_FILES = {file.name: file for subject in _SUBJECTS for file in subject.iterdir()}


@overload
def catalog() -> tuple[str, ...]: ...
@overload
def catalog(name: str) -> Model: ...
def catalog(name: str | None = None) -> Model | tuple[str, ...]:
    """The ready-made model of this name; or, given no name, all the names.

    >>> catalog("lorenz").variables
    ('x', 'y', 'z')
    >>> "gause-holling4" in catalog()
    True
    """
    names = tuple(sorted(file.removesuffix(".toml") for file in _FILES if file.endswith(".toml")))
    if name is None:
        return names
    if name not in names:
        raise InputError(f"The catalogue has no model {name!r}. {suggestion(name, names)}")
    return _load(name)


@cache
def _load(name: str) -> Model:
    return model_of(toml.read(_FILES[f"{name}.toml"].read_text("utf-8")))
