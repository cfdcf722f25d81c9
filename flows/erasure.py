"""Removing one person's rows from everything in the output folder. The totals stand."""

import secrets
import shutil
from collections.abc import Collection
from datetime import date
from pathlib import Path

import polars as pl
from markupsafe import escape

from dewitt.schemas.errors import InputError
from dewitt.schemas.results import ERASURES, POLICIES, PORTFOLIO, REJECTS
from dewitt.schemas.tables import TABLES
from dewitt.transforms.lake.files import Lake, scan_files, stamp_of, write_parquet, write_whole
from dewitt.transforms.lake.manifest import Manifest

from .publishing.publish import Changes, publish
from .publishing.workspace import clear, locked
from .run.context import Output, now, staged_in

_LINKS = ("policy_id", "previous_policy_id", "life_id", "birth_date")


def erase(output: Output, column: str, value: str) -> list[date]:
    """The person with this `policy_id` or `life_id`. Returns the dates that held anything."""
    lake, work = output.lake, output.work / f"erasure-{secrets.token_hex(4)}"
    with locked(output):
        # It may hold replaced files, if a run was killed. The next run makes it again.
        shutil.rmtree(output.spare.root, ignore_errors=True)
        held = _policies_of(lake, column, value)
        ids = {
            *held["policy_id"],
            *held["previous_policy_id"].drop_nulls(),
            *[value] * (column == "policy_id"),
        }
        in_files = [path for path in output.root.glob("rejects/*.csv") if _erase_rejects(path, ids)]
        work.mkdir(parents=True)
        try:
            changes = _stage(output, staged_in(work), held, ids)
            if not changes and not in_files:
                raise InputError(f"Nothing in {output.root} has that {column}. Check its spelling.")
            if changes:
                # A copy of the old database would keep the rows in its free space.
                (output.root / ".signature").unlink(missing_ok=True)
                publish(output, work, changes)
        finally:
            clear(output, work)
            shutil.rmtree(output.spare.root, ignore_errors=True)
    return list(changes)


def _policies_of(lake: Lake, column: str, value: str) -> pl.DataFrame:
    """On every date, through the person's `life_id` and through renumberings. An old id may have
    gone to someone else, so that link needs the same date of birth."""

    def rows(condition: pl.Expr) -> pl.DataFrame:
        names = ["valuation_date", *_LINKS]
        found = (
            lake.scan(POLICIES, day).select(names).filter(condition) for day in lake.dates(POLICIES)
        )
        return pl.concat([pl.LazyFrame(schema=POLICIES.schema).select(names), *found]).collect()

    named, known = pl.col(column) == value, -1
    held = rows(named | (pl.col("previous_policy_id") == value) if column == "policy_id" else named)
    held = held.filter(named) if held.filter(named).height else held
    while held.height > known:
        known, ids = (
            held.height,
            pl.concat([held["policy_id"], held["previous_policy_id"]]).implode(),
        )
        renumbered = pl.col("policy_id").is_in(ids) | pl.col("previous_policy_id").is_in(ids)
        same_birth = pl.col("birth_date").is_in(held["birth_date"].implode(), nulls_equal=True)
        held = rows(
            named | pl.col("life_id").is_in(held["life_id"].implode()) | (renumbered & same_birth)
        )
    return held


def _stage(output: Output, staged: Lake, held: pl.DataFrame, ids: Collection[str]) -> Changes:
    lake, changes = output.lake, Changes()
    for day in lake.dates():
        own = held.filter(valuation_date=day)["policy_id"]
        present = (
            lake.scan(POLICIES, day).select("policy_id").filter(pl.col("policy_id").is_in(ids))
        )
        gone = pl.col("policy_id").is_in(set(ids) - (set(present.collect().to_series()) - set(own)))
        tables = [
            t
            for t in TABLES
            if t.detail and lake.scan(t, day).filter(gone).head(1).collect().height
        ]
        page = output.report(day).read_text("utf-8") if output.report(day).exists() else ""
        # A report can outlive the rows that it was drawn from.
        shown = not lake.files(POLICIES, day) and any(
            f"<tr><td>{escape(name)}</td>" in page for name in ids
        )
        if not tables and not shown:
            continue
        Manifest.of(lake).check([day], in_full=[day])
        for path in (path for table in tables for path in lake.files(table, day)):
            kept, target = (
                scan_files([path]).filter(~gone.fill_null(False)).collect(),
                staged.root / path.relative_to(lake.root),
            )
            if kept.height or path.parents[1].name == REJECTS.name:
                target.parent.mkdir(parents=True, exist_ok=True)
                write_parquet(kept, target, compression="snappy", metadata=stamp_of(path))
        record = lake.read(PORTFOLIO, day).select("run_id", erased_at=now(), policies=len(own))
        staged.write(ERASURES, day, record, secrets.token_hex(8))
        changes[day] = tables
    return changes


def _erase_rejects(path: Path, ids: Collection[str]) -> bool:
    rows = pl.read_csv(path.read_bytes(), infer_schema=False)
    # An id that looks like a formula was written with an apostrophe.
    named = pl.col("policy_id").is_in([*ids, *(f"'{name}" for name in ids)]).fill_null(False)
    kept = rows.filter(~named)
    if kept.height < rows.height:
        write_whole(
            path, kept.write_csv(include_bom=path.read_bytes().startswith(b"\xef")).encode()
        )
    return kept.height < rows.height
