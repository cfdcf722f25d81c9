"""Failures that the user can mend. The command line shows them with no traceback."""

from collections.abc import Mapping
from pathlib import Path

from .addresses import as_given


class DewittError(Exception):
    """The message gives the cause and the remedy. `facts` is what a run had found out by then."""

    facts: Mapping[str, object] = {}

    def __str__(self) -> str:
        return as_given(super().__str__())


class InputError(DewittError, ValueError):
    """A file, setting or argument is wrong. Trying again will not help."""


class UsageError(DewittError):
    """The words of a command do not go together."""


class MissingInputError(InputError):
    """An input has not arrived, or is still being written. A scheduled run waits for it."""


class StorageError(DewittError):
    """A request to object storage failed."""


class UnfinishedError(StorageError):
    """A change to a lake on object storage is committed, and some of its work is left."""


class SupersededError(DewittError):
    """Another run has changed a lake on object storage since this one read it."""


class DamagedLakeError(DewittError):
    """A file of the lake is missing, or is not as it was written."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        return as_given(f"{self.path}: {self.problem}")

    @property
    def folder(self) -> str:
        return self.path.parent.parent.name


def is_interruption(error: BaseException) -> bool:
    """DuckDB turns Ctrl-C into a plain RuntimeError, which only its words mark."""
    return isinstance(error, KeyboardInterrupt) or (
        isinstance(error, RuntimeError) and str(error) == "Query interrupted"
    )
