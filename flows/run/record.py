"""What a run has found out so far, which becomes its row in `runs`."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.config import Config
from dewitt.schemas.errors import DewittError, InputError
from dewitt.schemas.notices import Notice, distinct, note, open_doubts, stop_at_doubts
from dewitt.schemas.results import NOTICES, PORTFOLIO, RUNS
from dewitt.schemas.tables import FORMAT_VERSION
from dewitt.transforms.lake.earlier import with_own_columns_renamed
from dewitt.transforms.lake.files import Lake, part_name, scan_table
from dewitt.transforms.lake.manifest import Manifest, damaged
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.reading.extracts.findings import Findings

from .context import Run, now

DEFAULTS = "Defaults applied"


@dataclass
class Record:
    inputs: list[dict[str, str]] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    # The codes of the doubts that do not stop this run.
    accepted: frozenset[str] = frozenset()
    rows_read: int | None = None
    rows_valued: int = 0
    policies: int | None = None
    rejected: int | None = None
    first_faults: list[str] = field(default_factory=list)
    rejects_file: Path | None = None
    reserve: float | None = None
    replaced_run_id: str | None = None

    def row(self, run: Run, status: str, error: str | None = None) -> pl.DataFrame:
        own = {
            "run_id": run.id,
            "status": status,
            "started_at": run.started_at,
            "finished_at": None if status == "interrupted" else now(),
            "version": version("dewitt"),
            "configuration": run.config.model_dump_json(),
            "inputs": json.dumps(self.inputs, ensure_ascii=False),
            "error": error,
        }
        return pl.DataFrame([vars(self) | own | {"valuation_date": run.day}], RUNS.schema)

    def facts(self) -> dict[str, Any]:
        """What is known so far, under the names of a `Result`."""
        doubts = [notice for notice in self.notices() if notice.level == "doubt"]
        return {
            "policies": self.policies,
            "rejected": self.rejected,
            "warnings": [each.finding for each in doubts if each.code in self.accepted],
            "doubts": open_doubts(doubts, self.accepted),
        }

    def stop_at_doubts(self) -> None:
        ending = "Nothing was published. To go on this once as things are read, add --accept."
        stop_at_doubts(self.findings.notices, self.accepted, ending)

    @contextmanager
    def kept_on_failure(self) -> Iterator[None]:
        try:
            yield
        except DewittError as error:
            error.facts = self.facts()
            raise

    def notices(self) -> list[Notice]:
        found = self.findings
        notes = [
            f"{title}: {', '.join(parts)}"
            for title, parts in (
                (
                    "Columns read as",
                    [f"{theirs} → {ours}" for theirs, ours in found.renamed.items()],
                ),
                (
                    DEFAULTS,
                    [f"{name} ({rows:,})" for name, rows in found.defaults.items()],
                ),
                ("Columns ignored", list(dict.fromkeys(found.ignored))),
            )
            if parts
        ]
        if found.fillers:
            notes.append(f"Rows with no second life whose shares were ignored: {found.fillers:,}")
        notices = distinct([*map(note, notes), *found.notices])
        return sorted(notices, key=lambda notice: notice.level == "doubt")


def notice_rows(notices: Iterable[Notice]) -> pl.DataFrame:
    """For the table `notices`. A doubt is stored only once it has been accepted."""
    rows = [
        {
            "level": "warning" if notice.level == "doubt" else "note",
            "message": notice.finding,
            "code": notice.code,
            "place": notice.place,
            "at_stake": notice.at_stake,
            "setting": notice.setting and notice.remedy,
        }
        for notice in notices
    ]
    return pl.DataFrame(rows, {column.name: column.dtype for column in NOTICES.own_columns})


def published_run(lake: Lake, day: date | None) -> dict[str, str]:
    """The row of `runs` whose results stand for a date."""
    dates = lake.dates()
    if day is None or day not in dates:
        known = (
            f"The dates run from {dates[0]} to {dates[-1]}" if dates else "Run `dewitt value` first"
        )
        raise InputError(f"{lake.root} has no valuation{f' for {day}' if day else ''}. {known}.")
    if not lake.files(PORTFOLIO, day):
        raise damaged(lake.folder(PORTFOLIO, day) / f"{part_name(0)}.parquet", "missing")
    run_id = lake.read(PORTFOLIO, day)["run_id"].item()
    if not (path := lake.folder(RUNS, day) / f"{run_id}.parquet").exists():
        raise damaged(path, "missing")
    return scan_table(RUNS, [path]).collect().row(0, named=True)


def published(lake: Lake, day: date | None = None) -> Valuation:
    """A date's valuation with the configuration that made it. By default, the latest."""
    day = day or max(lake.dates(), default=None)
    stored = json.loads(published_run(lake, day)["configuration"])
    assert day is not None
    found = Valuation(lake, day, Config.model_validate(_stated(stored)))
    if found.format() < FORMAT_VERSION:
        return replace(found, config=with_own_columns_renamed(found.config))
    return found


def intact(lake: Lake, day: date | None) -> Valuation:
    """As `published`, once the date's files are found to be as they were written."""
    days = [day] if day else lake.valued_dates()[-1:]
    Manifest.of(lake).check(days, in_full=days)
    return published(lake, day)


def on_stored_basis(run: Run) -> Run:
    """The run with the basis of the valuation that it is to replace."""
    stored = published(run.output.lake, run.day)
    return replace(run, config=run.config.with_basis_of(stored.config), stored_basis=True)


def _stated(settings: Any) -> Any:
    """TOML has no null, so a null is a key that was left out."""
    if isinstance(settings, dict):
        return {key: _stated(value) for key, value in settings.items() if value is not None}
    return list(map(_stated, settings)) if isinstance(settings, list) else settings
