"""The step in which the user's transactions become validated Parquet."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown, watching
from dewitt.flows.run.record import Record
from dewitt.schemas.errors import MissingInputError
from dewitt.schemas.ledger_tables import ABSENT, TRANSACTIONS
from dewitt.schemas.notices import Notice, doubt
from dewitt.schemas.policies import row_id
from dewitt.schemas.results import POLICIES, REJECTS
from dewitt.schemas.transactions import IS_PERSONAL, TRANSACTION_COLUMNS, transaction_schema
from dewitt.transforms.reading.configuration import files_of
from dewitt.transforms.reading.extracts.records import open_records
from dewitt.transforms.reading.files.wording import listed, plain
from dewitt.transforms.validation.book import about

from .ingest import check_currencies
from .records import in_section, reject, validated

SECTION = "transactions"
_COLUMNS = {column.name: column for column in TRANSACTION_COLUMNS}


def ingest_transactions(run: Run, record: Record) -> None:
    """Read and validate them, into `transactions` and `rejects`."""
    settings, found, paths = run.config.transactions, record.findings, list[Path]()
    assert settings
    for pattern in settings.files:
        try:
            paths += files_of(settings.model_copy(update={"files": [pattern]}), run.folder, SECTION)
        except MissingInputError:
            # The first date ends no period, so nothing was paid in it.
            if run.output.lake.neighbours(run.day)[0]:
                found.notices.append(
                    doubt(
                        "no_transactions",
                        "No file of transactions matches, so nothing in one is taken as paid.",
                        place=pattern,
                        advice="Check the path. If nothing was paid, give the headings alone.",
                    )
                )
    inputs = [(SECTION, shown(path, run.folder), path) for path in dict.fromkeys(paths)]
    read = []
    with in_section(SECTION), watching(inputs, record.inputs):
        for records in (
            each for *_, path in inputs for each in open_records(path, settings, _COLUMNS)
        ):
            records.require(
                ("date", "amount", *settings.columns),
                f"Name the right one in `columns` under [{SECTION}].",
            )
            found.notices += records.doubts(f"[{SECTION}]", "Map it in `columns` if it is needed.")
            rows, unread = records.read(found, may_be_empty=True, totalled="amount")
            name = pl.lit(shown(records.path, run.folder))
            read.append(
                [each.with_columns(file=name) for each in (records.completed(rows), unread)]
            )
    if not read:
        return
    check_currencies(found.currencies, run.config.currency, listed(name for _, name, _ in inputs))
    rows, unread = map(pl.concat, zip(*read, strict=True))
    kinds = {kind: plain(kind) for kind in rows["kind"].drop_nulls().unique()}
    rows = rows.with_columns(pl.col("kind").replace(kinds))
    valid, faults = validated(rows, unread, transaction_schema(run.day), "policy_id", "life_id")
    reject(run, record, SECTION, faults, rows.height)
    is_recovery, amount = pl.col("kind") == "recovery", pl.col("amount")
    if settings.recoveries_are_negative:
        valid = valid.with_columns(amount=pl.when(is_recovery).then(-amount).otherwise(amount))
    elif settings.recoveries_are_negative is None:
        found.notices += about(
            valid.filter(is_recovery, amount < 0).lazy(),
            doubt(
                "negative_recovery",
                "A recovery is negative, and is taken to undo an earlier one.",
                "recoveries_are_negative = true    # or false, if it does undo one",
                f"[{SECTION}]",
            ),
        )
    run.staged.write(TRANSACTIONS, valid)
    found.notices += _doubts(run, valid)


def _doubts(run: Run, rows: pl.DataFrame) -> Iterator[Notice]:
    lake = run.output.lake
    books, names = [run.staged.scan(POLICIES)], list(_COLUMNS)
    is_repeated = ~pl.struct(names).is_first_distinct()
    # The rejects of this date include those of transactions.
    books.append(
        run.staged.lake.scan(REJECTS, run.day).filter(
            ~pl.col("file").is_in(rows["file"].unique().implode())
        )
    )
    if earlier := lake.neighbours(run.day)[0]:
        books += [lake.scan(table, earlier) for table in (POLICIES, ABSENT)]
    # One can have been given with any date since its own.
    first = rows.select(pl.min("date")).item() or run.day
    for day in (day for day in lake.dates(TRANSACTIONS) if first <= day != run.day):
        given = rows.with_row_index().join(
            lake.read(TRANSACTIONS, day), names, "semi", nulls_equal=True
        )
        is_repeated |= pl.int_range(pl.len()).is_in(given["index"].implode())
    ids = pl.concat(
        book.select(column.alias("id"))
        for book in books
        for column in (pl.col("policy_id"), pl.col("life_id"), row_id(book.collect_schema()))
    )
    known = ids.drop_nulls().unique().collect().to_series().implode()
    is_known = pl.any_horizontal(pl.col("policy_id", "life_id").is_in(known)).fill_null(False)
    yield from about(
        rows.filter(IS_PERSONAL, ~is_known).lazy(),
        doubt(
            "unknown_payee",
            "A transaction is for an id that no policy has.",
            advice="If the id is right, a pension is being paid and is not valued.",
        ),
    )
    yield from about(
        rows.filter(is_repeated).lazy(),
        doubt(
            "paid_twice",
            "A transaction is the same as another, of this date or another.",
            advice="Give each transaction once, with the first valuation on or after its date.",
        ),
    )
