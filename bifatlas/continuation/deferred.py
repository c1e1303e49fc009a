"""Objects whose fields are made when they are first read. Most of a family's solutions never are."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self


class Deferred:
    """
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Square(Deferred):
    ...     side: int
    ...     area: int
    >>> Square._later(lambda side: {"area": side**2}, 3, side=3)
    Square(side=3, area=9)
    """

    @classmethod
    def _later(cls, make: Callable[[Any], Mapping[str, Any]], source: object, **known: Any) -> Self:
        """An object with these fields, and with those of make(source) as soon as another is asked for."""
        made = object.__new__(cls)
        vars(made).update(known, _source=(make, source))
        return made

    def _settle(self) -> None:
        """Make the fields now, and let go of their source."""
        if pending := vars(self).get("_source"):
            vars(self).update(pending[0](pending[1]))
            vars(self).pop("_source", None)

    if not TYPE_CHECKING:  # or no misspelt attribute would be noticed

        def __getattr__(self, name):
            if name in self.__dataclass_fields__:
                self._settle()
            return object.__getattribute__(self, name)
