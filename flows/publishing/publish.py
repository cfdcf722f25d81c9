"""Publishing a run whole or not at all.

A date lies in many folders, which cannot be renamed at once. So the changes are made to a spare
copy of the lake, made of hard links, and the two lakes then change places in one step. That step
is the commit. The database and reports are ready before it and are moved into place after it, by
the next run if this one dies.
"""

import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

from dewitt.flows.run.context import DOCUMENTS, Output, Run, staged_in
from dewitt.flows.run.record import published
from dewitt.schemas.columns import Table
from dewitt.schemas.results import POLICIES
from dewitt.schemas.tables import TABLES
from dewitt.transforms.lake.files import Lake, make_folder, write_whole
from dewitt.transforms.lake.manifest import Manifest

from . import database
from .disk import exchange, flush, mirror, move

# For each date, the tables whose rows are replaced by what was staged, which may be nothing.
Changes = dict[date, list[Table]]

_RETRY = "Close it and run again; nothing was published."


def publish(output: Output, work: Path, changes: Changes, dropped: Sequence[date] = ()) -> None:
    """Apply what is staged in `work`, and drop the per-policy rows of some dates."""
    spare, staged = output.spare, staged_in(work)
    make_folder(output.lake.root)
    mirror(output.lake.root, spare.root)
    for day, tables in changes.items():
        _remove(spare, tables, day)
    for path in list(staged.root.glob("*/*/*.parquet")):
        flush(path)
        move(path, spare.root / path.relative_to(staged.root), _RETRY)
    for day in dropped:
        _remove(spare, [table for table in TABLES if table.detail], day)
    spare.stamp()
    with ThreadPoolExecutor(1) as pool:
        built = pool.submit(_stage_database, output, work, list(changes))
        Manifest.of(spare).record(work.name, [*changes, *dropped])
        for day in changes:
            _stage_reports(output, day, work)
        for path in (*spare.root.iterdir(), spare.root):
            flush(path)
        built.result()
    _commit(output, work)
    finish(output, work)
    # Lets go of the files that were replaced.
    for day in (*changes, *dropped):
        _remove(spare, TABLES, day)


def _remove(lake: Lake, tables: Sequence[Table], day: date) -> None:
    for table in tables:
        for folder in lake.folders(table, day):
            shutil.rmtree(folder, ignore_errors=True)


def expired_dates(run: Run) -> list[date]:
    """The dates whose per-policy rows this run drops.

    Age counts from the last date but one. So the latest can always be run again, and one run with
    a mistaken date far ahead costs nothing.
    """
    lake, days = run.output.lake, run.config.keep_detail_days
    dates = sorted({*lake.dates(), run.day})
    if days is None or len(dates) < 3:
        return []
    spared = {
        day
        for day, later in pairwise(dates)
        if _is_last_up_to(run.config.keep_detail_on, day, later)
    }
    return sorted(
        day for day in {*lake.dates(POLICIES), run.day} - spared if (dates[-2] - day).days > days
    )


def _is_last_up_to(ends: list[str], day: date, later: date) -> bool:
    """Whether one of the `ends` falls on a date, or between it and the `later` one."""
    named = {"12-31" if end == "year_end" else end for end in ends}
    days = (day + timedelta(at) for at in range((later - day).days if ends else 0))
    return any(
        f"{d:%m-%d}" in named or ("month_end" in named and (d + timedelta(1)).day == 1)
        for d in days
    )


def _stage_database(output: Output, work: Path, changed: list[date]) -> None:
    database.check_totals(output.lake, changed)
    database.build(output, output.spare, work / output.database.name)


def _stage_reports(output: Output, day: date, work: Path) -> None:
    """An empty file stands for one that must go, as the figures in it no longer hold."""
    valuation = published(output.spare, day) if day in output.spare.dates() else None
    for document in DOCUMENTS:
        path = work / output.report(day, document).name
        if valuation and document in valuation.config.analyses:
            from .documents import render

            write_whole(path, render(valuation, document))
        elif output.report(day, document).exists():
            write_whole(path, b"")
        else:
            continue
        flush(path)


def _commit(output: Output, work: Path) -> None:
    if not exchange(output.spare.root, output.lake.root):
        # Between these two renames there is no lake. `restore_lake` mends a crash there.
        move(output.lake.root, work / "replaced", _RETRY)
        try:
            move(output.spare.root, output.lake.root, _RETRY)
        finally:
            restore_lake(output, work)
        (work / "replaced").rename(output.spare.root)
    flush(output.root)


def restore_lake(output: Output, work: Path) -> None:
    if (work / "replaced").exists() and not output.lake.root.exists():
        (work / "replaced").rename(output.lake.root)


def finish(output: Output, work: Path) -> None:
    """Move a committed run's database and reports into place."""
    try:
        if (work / output.database.name).exists():
            database.install(output, work / output.database.name)
    finally:
        for path in [*work.glob("*.html"), *work.glob("*.xlsx")]:
            report = output.root / "reports" / path.name
            if path.stat().st_size:
                move(path, report, "The results are published. Close it and run `dewitt report`.")
            else:
                report.unlink(missing_ok=True)
