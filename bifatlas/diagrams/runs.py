"""What a sweep returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from bifatlas.arrays import Array
from bifatlas.continuation.doubts import listing
from bifatlas.hooks import hook
from bifatlas.systems.model import Model

NOT_RUN = "not run: the sweep was stopped first"
_save: Callable[..., None] = hook("save")
_table: Callable[..., dict[str, Array]] = hook("table")
_frame: Callable[..., Any] = hook("frame")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One set of parameter values and its `result`; or if there is none, the `error` in a line and its `traceback`."""

    parameters: Mapping[str, float]
    result: Any = None
    error: str = ""
    traceback: str = ""

    def __repr__(self) -> str:
        return f"Run({listing(self.parameters)}: {self.error or type(self.result).__name__})"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs of a sweep, one for each set of values and in their order. Iterate over it, or index it."""

    model: Model
    runs: list[Run]

    @property
    def results(self) -> list[Any]:
        """Each run's result, with None for those that failed."""
        return [run.result for run in self.runs]

    @property
    def failures(self) -> list[Run]:
        """The runs that have no result."""
        return [run for run in self.runs if run.error]

    def table(self, name: str = "runs") -> dict[str, Array]:
        """Columns by name: "runs" has a row for each run. Any other name stacks that table of all the results."""
        return _table(self, name)

    def frame(self, name: str = "runs") -> Any:
        """The same `table` as a pandas DataFrame."""
        return _frame(self, name)

    def save(self, path: str | PathLike[str], table: str | None = None) -> None:
        """Write the whole sweep as .bifatlas or .json, or one `table` as .csv."""
        _save(self, path, table)

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, index: int) -> Run:
        return self.runs[index]

    def __repr__(self) -> str:
        failed = [run for run in self.failures if run.error != NOT_RUN]
        doubted = sum(bool(getattr(result, "unresolved", None)) for result in self.results)
        counts = {
            "done": len(self) - len(self.failures),
            "of them with something unresolved": doubted,
            "failed": len(failed),
            "not run": len(self.failures) - len(failed),
        }
        summary = ", ".join(f"{count} {word}" for word, count in counts.items() if count or word == "done")
        lines = [f"{listing(run.parameters)}: {run.error}" for run in failed[:10]] + ["…"] * (len(failed) > 10)
        return "\n  ".join([f"Sweep of {self.model.name!r}: {summary}", *lines])
