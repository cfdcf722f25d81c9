"""Removing one person's rows from everything in the output folder. The totals stand."""

import re
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl
from markupsafe import escape

from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS
from dewitt.schemas.errors import InputError
from dewitt.schemas.ledger_tables import ABSENT, EVENTS, PAYMENTS, TRANSACTIONS
from dewitt.schemas.market_tables import MARKET_PATHS
from dewitt.schemas.policies import row_id
from dewitt.schemas.results import (
    ERASURES,
    LIFE_VALUES,
    LINKS,
    LISTED_EXITS,
    POLICIES,
    PORTFOLIO,
    REJECTS,
    TOTALS,
)
from dewitt.schemas.tables import TABLES
from dewitt.transforms.lake.files import (
    Lake,
    scan_as_written,
    scan_files,
    stamp_of,
    write_parquet,
    write_whole,
)
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.storage import fetched

from .publishing.publish import Changes, publish
from .publishing.workspace import clear, locked
from .run.context import Output, now, staged_in

_ERASURE, _ERASED = "erasure", "(erased)"
# Their policies are those of their own date, or of the one before.
_OF_TWO_DATES = (POLICY_MOVEMENTS, EVENTS, PAYMENTS)
_IDS = ("policy_id", *LINKS)
# A report's tables of single policies. In those of earlier releases, only the heading tells.
_LISTS = re.compile(
    r'<table(?: class="people|[^>]*>\s*<thead><tr><th scope="col">Policy</th>).*?</table>',
    re.DOTALL,
)
_NO_LIST = '<p class="note">The list of policies was removed when a person was erased.</p>'


@dataclass(frozen=True)
class Person:
    """`held` has their rows of `policies`."""

    held: pl.DataFrame
    ids: set[str]
    lives: set[str]


def erase(output: Output, column: str, value: str) -> tuple[list[date], list[str]]:
    """The person with this `policy_id` or `life_id`. Returns the dates that were changed, and a
    warning of each thing that could not be traced."""
    lake, work = output.lake, output.work / f"{_ERASURE}-{secrets.token_hex(4)}"
    with locked(output) as finished:
        # It may hold replaced files, if a run was killed. The next run makes it again.
        shutil.rmtree(output.spare.root, ignore_errors=True)
        traces = _traces(output)
        person, lists = _person(lake, traces, column, value), dict(_orphaned_lists(output))
        warnings = list(_doubts(lake, traces, person))
        cells = [f"<tr><td>{escape(name)}</td>" for name in person.ids]
        if not (
            person.held.height
            or traces["policy_id"].is_in(person.ids).any()
            or traces["life_id"].is_in(person.lives).any()
            or any(cell in text for text in lists.values() for cell in cells)
        ):
            if finished.startswith(_ERASURE):
                return [], warnings
            unknown = f"Nothing in {output.root} can be traced to that {column}."
            if lake.dates(POLICIES) != lake.dates():
                warnings.append(
                    "Where `keep_detail_days` dropped a date's policies, reports and movements may "
                    "name one by its id alone. Erase any of the person's with --policy-id."
                )
            raise InputError("\n".join([f"{unknown} Check its spelling.", *warnings]))
        work.mkdir(parents=True)
        try:
            changes = _stage(lake, staged_in(work), person)
            # These go first, since the lake has the ids by which a second try would find them.
            for path in map(output.report, lists):
                write_whole(path, _LISTS.sub(_NO_LIST, path.read_text("utf-8")).encode())
            for path in output.root.glob("rejects/*.csv"):
                _erase_rejects(path, person)
            if changes:
                publish(output, work, changes)
        finally:
            clear(output, work)
            shutil.rmtree(output.spare.root, ignore_errors=True)
    return sorted({*changes, *lists}), warnings


def _ids_in(rows: pl.LazyFrame) -> pl.LazyFrame:
    """`linked` is false for a file from before its table had `life_id`."""
    names = rows.collect_schema().names()
    ids = {name: pl.col(name) if name in names else pl.lit(None, pl.String) for name in _IDS}
    return rows.with_columns(**ids, linked="life_id" in names).select(*_IDS, "linked")


def _ids_in_csv(rows: pl.DataFrame) -> pl.DataFrame:
    """An id that looks like a formula was written with an apostrophe."""
    plain = pl.col(_IDS).str.replace(r"^'(\s*[=+\-@]|[\t\r])", "${1}")
    return _ids_in(rows.lazy()).with_columns(plain).collect()


def _traces(output: Output) -> pl.DataFrame:
    """The ids in rows that may have no row of `policies`: rejects, and policies that left."""
    lake, found = output.lake, [_ids_in(pl.LazyFrame(schema=REJECTS.schema)).collect()]
    for table in (REJECTS, LISTED_EXITS, ABSENT, TRANSACTIONS, *_OF_TWO_DATES):
        for day in lake.dates(table):
            if (files := lake.files(table, day)) and (
                table not in _OF_TWO_DATES or _follows_gap(lake, day)
            ):
                rows = pl.concat(_ids_in(scan_files([path])) for path in files).collect()
                # Movements that cannot be traced are removed, so they leave no doubt.
                found.append(rows if table == REJECTS else rows.with_columns(linked=True))
    for path in output.root.glob("rejects/*.csv"):
        found.append(_ids_in_csv(_read_rejects(path)))
    return pl.concat(found).unique()


def _follows_gap(lake: Lake, day: date) -> bool:
    """Whether the policies that a date was compared with have been dropped."""
    earlier = lake.neighbours(day)[0]
    return not (earlier and lake.files(POLICIES, earlier))


def _policies(lake: Lake, condition: pl.Expr) -> pl.DataFrame:
    names = ["valuation_date", *_IDS, "birth_date"]
    dated = (lake.scan(POLICIES, day) for day in lake.dates(POLICIES))
    return pl.concat(
        rows.select(*names, row_id=row_id(rows.collect_schema())).filter(condition)
        for rows in (pl.LazyFrame(schema=POLICIES.schema), *dated)
    ).collect()


def _values(rows: pl.DataFrame, *names: str) -> set[str]:
    return {value for name in names for value in rows[name].drop_nulls()}


def _person(lake: Lake, traces: pl.DataFrame, column: str, value: str) -> Person:
    """On every date, through the person's `life_id` and through renumberings. An old id may have
    gone to someone else, so that link needs the same date of birth."""
    named, previous = pl.col(column) == value, pl.col("previous_policy_id")
    ids, lives = ({value}, set[str]()) if column == "policy_id" else (set[str](), {value})
    held = _policies(lake, named)
    if held.is_empty() and ids:
        held = _policies(lake, (previous == value) | (pl.col("row_id") == value))
    if held.is_empty():
        lives |= _values(traces.filter(named), "life_id")
        if len(lives) > 1:
            raise InputError("Rows of several people have that policy_id. Use --life-id.")
    known = None
    while known != (known := (held.height, len(ids), len(lives))):
        lives |= _values(held, "life_id")
        of_life = pl.col("life_id").is_in(lives)
        for rows in (held, traces.filter(of_life)):
            ids |= _values(rows, "policy_id", "previous_policy_id")
        ids |= _values(held, "row_id")
        renumbered = pl.col("policy_id").is_in(ids) | previous.is_in(ids)
        same_birth = pl.col("birth_date").is_in(held["birth_date"].implode(), nulls_equal=True)
        held = _policies(lake, named | of_life | (renumbered & same_birth))
    # A rejected row has no date of birth to go by.
    ids |= _values(traces.filter(previous.is_in(ids), pl.col("life_id").is_null()), "policy_id")
    return Person(held, ids, lives)


def _orphaned_lists(output: Output) -> Iterator[tuple[date, str]]:
    """A report outlives the rows that it was drawn from, and then any policy in it could be the
    person's."""
    for day in output.lake.dates():
        if not output.lake.files(POLICIES, day) and output.report(day).exists():
            tables = _LISTS.findall(fetched(output.report(day)).read_text("utf-8"))
            if tables:
                yield day, "".join(tables)


def _doubts(lake: Lake, traces: pl.DataFrame, person: Person) -> Iterator[str]:
    unlinked = _values(traces.filter(linked=False), "policy_id") - person.ids
    if unlinked and (person.lives or person.held.is_empty()):
        unlinked -= _values(_policies(lake, pl.col("policy_id").is_in(unlinked)), "policy_id")
        if unlinked:
            yield (
                "Rejected policies that were stored with no life_id, and could be the person's: "
                f"{len(unlinked):,}. Look in the table `rejects` and the folder rejects, and "
                "erase any of theirs with --policy-id."
            )
    own = pl.col("segment").is_in(_IDS) & pl.col("value").is_in(person.ids | person.lives)
    if any(lake.scan(TOTALS, day).filter(own).collect().height for day in lake.dates()):
        yield (
            "The book is split into segments by an id, so the totals and reports still name the "
            "person. Take the id out of `segments`, and value those dates again."
        )


def _stage(lake: Lake, staged: Lake, person: Person) -> Changes:
    changes, policy_id = Changes(), pl.col("policy_id")
    # A survivor's row stays, and no longer says whose it is.
    names_person = pl.col("survivor_of").is_in(person.ids | person.lives)
    for day in lake.dates():
        own = person.held.filter(valuation_date=day)["policy_id"]
        present = lake.scan(POLICIES, day).select(policy_id)
        others = set(present.filter(policy_id.is_in(person.ids)).collect().to_series()) - set(own)
        going = {}
        for table in (
            table
            for table in TABLES
            if table.detail and table != MARKET_PATHS and lake.files(table, day)
        ):
            rows = pl.concat(scan_as_written(table, lake.files(table, day)), how="diagonal")
            gone = policy_id.is_in(person.ids - others)
            gone = pl.lit(False) if table == LIFE_VALUES else gone
            if "life_id" in rows.collect_schema():
                gone |= pl.col("life_id").is_in(person.lives)
            elif table == POLICY_MOVEMENTS and _follows_gap(lake, day):
                # Nothing says any longer whose the policies that left were.
                gone |= ~policy_id.is_in(present.collect().to_series().implode())
            names = rows.collect_schema()
            is_named = names_person if "survivor_of" in names else pl.lit(False)
            if rows.filter(gone | is_named).head(1).collect().height:
                going[table] = gone.fill_null(False)
        if not going:
            continue
        Manifest.of(lake).check([day], in_full=[day])
        for table, gone in going.items():
            for path in lake.files(table, day):
                kept = scan_files([path]).filter(~gone).collect()
                if "survivor_of" in kept.columns:
                    kept = kept.with_columns(
                        survivor_of=pl.when(names_person)
                        .then(pl.lit(_ERASED))
                        .otherwise("survivor_of")
                    )
                if kept.height or table == REJECTS:
                    target = staged.root / path.relative_to(lake.root)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    write_parquet(kept, target, compression="snappy", metadata=stamp_of(path))
        record = lake.read(PORTFOLIO, day).select("run_id", erased_at=now(), policies=len(own))
        staged.write(ERASURES, day, record, secrets.token_hex(8))
        changes[day] = list(going)
    return changes


def _read_rejects(path: Path) -> pl.DataFrame:
    try:
        rows = pl.read_csv(fetched(path).read_bytes(), infer_schema=False)
        rows.get_column("policy_id")
    except pl.exceptions.PolarsError:
        raise InputError(f"{path} is not as dewitt wrote it. Delete it and run again.") from None
    return rows


def _erase_rejects(path: Path, person: Person) -> None:
    ids = _ids_in_csv(rows := _read_rejects(path))
    gone = ids["policy_id"].is_in(person.ids) | ids["life_id"].is_in(person.lives)
    if gone.any():
        marked = path.read_bytes().startswith(b"\xef")
        write_whole(
            path, rows.filter(~gone.fill_null(False)).write_csv(include_bom=marked).encode()
        )
