"""One run of one date: where its files are, and what carries out its steps."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, TypeVar

from dewitt.schemas.basis_settings import Document
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import DOUBTS
from dewitt.schemas.run_settings import Controls
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.reading.configuration import for_date, read_config
from dewitt.transforms.threads import in_threads

from .progress import showing

Item = TypeVar("Item")
Returned = TypeVar("Returned")
# How each one's file name ends.
DOCUMENTS: dict[Document, str] = {
    "report": ".html",
    "board_report": "-board.html",
    "workbook": ".xlsx",
}


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def staged_in(work: Path) -> Lake:
    return Lake(work / "staged")


@dataclass(frozen=True)
class Output:
    """The output folder, or a working copy of one on object storage. `is_unfinished` then says
    that the last commit has yet to delete or copy some objects."""

    root: Path
    is_unfinished: bool = False

    @classmethod
    def of(cls, config_path: Path) -> "Output":
        output = cls((config_path.parent / read_config(config_path).output).resolve())
        if output.root.is_file():
            raise InputError(f"{config_path}: output: {output.root} is a file. Name a folder.")
        if output.copy_in_progress.exists():
            raise InputError(
                f"{output.root} is a copy that was cut short. Run `dewitt copy` again."
            )
        output.lake.check_format()
        return output

    @property
    def lake(self) -> Lake:
        return Lake(self.root / "lake")

    @property
    def spare(self) -> Lake:
        """Hard links to the lake's files, in which the next publication is put together."""
        return Lake(self.root / ".spare")

    @property
    def database(self) -> Path:
        return self.root / "valuations.duckdb"

    @property
    def work(self) -> Path:
        """Holds a folder for the run in progress, and nothing once it has ended."""
        return self.root / ".work"

    @property
    def copy_in_progress(self) -> Path:
        return self.root / ".copying"

    def make(self) -> None:
        """A new one is for its owner and their group alone."""
        self.root.mkdir(0o770, parents=True, exist_ok=True)

    def report(self, day: date, document: Document = "report") -> Path:
        return self.root / "reports" / f"{day}{DOCUMENTS[document]}"


@dataclass(frozen=True)
class Run:
    config: Config
    folder: Path
    day: date
    output: Output
    accept: bool = False
    stored_basis: bool = False
    elsewhere: Path | None = None
    started_at: datetime = field(default_factory=now)
    token: str = field(default_factory=lambda: secrets.token_hex(2))

    @classmethod
    def of(cls, config_path: Path, day: date, output: Output, accept: bool = False) -> "Run":
        config = for_date(read_config(config_path), day)
        return cls(config, config_path.parent.resolve(), day, output, accept)

    @property
    def accepted(self) -> frozenset[str]:
        """The codes of the doubts that do not stop it."""
        breaches = Controls.model_fields if self.config.controls.action == "warn" else ()
        return frozenset(DOUBTS if self.accept else (*self.config.accept, *breaches))

    @property
    def id(self) -> str:
        return f"{self.started_at:%Y%m%dT%H%M%S.%f}-{self.token}"

    @property
    def work(self) -> Path:
        return self.elsewhere or self.output.work / self.id

    @property
    def staged(self) -> Valuation:
        """What the run has made so far, which nobody sees until it is published."""
        return Valuation(staged_in(self.work), self.day, self.config)


class Runner:
    """Carries out steps in this process. Prefect's runner makes a task of each instead."""

    def call(self, title: str, step: Callable[..., Returned], *arguments: Any) -> Returned:
        with showing(title):
            return step(*arguments)

    def map(
        self, title: str, step: Callable[[Item], Returned], items: Iterable[Item], count: int
    ) -> Iterator[Returned]:
        """The results of a step for each partition, in order. It may run on another machine, so it
        reads and writes no file."""
        with showing(title, count) as advance:
            for result in in_threads(step, items):
                yield result
                advance()
