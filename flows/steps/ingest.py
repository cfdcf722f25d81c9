"""The step in which the user's policies become validated Parquet."""

import re
from collections.abc import Iterator
from itertools import accumulate

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown
from dewitt.flows.run.record import Record
from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.config import CURRENCY_CODE
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import policies_held
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits.member_share import before_member_share
from dewitt.transforms.lake.files import part_name
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.valuing.values import value_policies
from dewitt.transforms.reading.files.numbers import are_mixed
from dewitt.transforms.reading.files.source import FILE_ROWS
from dewitt.transforms.reading.files.wording import listed
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.rows import validate
from dewitt.transforms.validation.warnings import book_warnings

from . import limits
from .extracts import Extracts, from_database, from_files
from .rejects import reject

WARM_UP_FROM = 100_000


def ingest_policies(run: Run, record: Record) -> None:
    """Read and validate every extract, into `policies` and `rejects`."""
    bases, record.rows_read = run.staged.bases(), 0
    with (from_database if run.config.policies.database else from_files)(run, record) as extracts:
        partitions = enumerate(_partitions(run, record, extracts))
        faults = list(in_threads(lambda part: _validate(run, bases, part[0], *part[1]), partitions))
    names = listed(entry["file"] for entry in record.inputs if entry["role"] == "policies")
    if not record.rows_read:
        raise InputError(f"{names}: the book is empty. Check the export.")
    record.findings.conclude()
    _check_currencies(record.findings.currencies, run.config.currency, names)
    reject(run, record, pl.concat(faults))
    if run.staged.partitions():
        limits.check_segments(run.config, run.staged.scan(POLICIES))
        if run.config.shares_expenses:
            _count_policies_held(run.staged)
        record.findings.warnings += book_warnings(
            run.staged.scan(POLICIES), bases, run.config.policies, run.day
        )


def _check_currencies(found: set[str], stated: str | None, files: str) -> None:
    if are_mixed(found):
        raise InputError(
            f"{files}: amounts are in mixed currencies ({listed(sorted(found))}). "
            "Convert them, or value each on its own."
        )
    for code in found:
        # A sign such as $ or kr serves several currencies.
        if stated and code != stated and re.fullmatch(CURRENCY_CODE, code):
            raise InputError(
                f'{files}: amounts are in {code}, and `currency` is "{stated}". Correct one.'
            )


def _count_policies_held(staged: Valuation) -> None:
    """One person's policies may lie in different partitions."""
    counts = staged.scan(POLICIES).select(policies_held()).collect().to_series()
    paths = staged.lake.files(POLICIES, staged.day)
    sizes = (staged.scan(POLICIES, n).select(pl.len()).collect().item() for n in range(len(paths)))
    begins = list(accumulate(sizes, initial=0))

    def store(number: int) -> None:
        held = counts[begins[number] : begins[number + 1]]
        if (held > 1).any():
            rows = staged.partition(POLICIES, number).with_columns(held)
            staged.lake.write(POLICIES, staged.day, rows, paths[number].stem)

    list(in_threads(store, staged.partitions()))


def _partitions(
    run: Run, record: Record, extracts: Extracts
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame, list[str]]]:
    """Each partition's rows, its faults in reading, and the files so far, which number its rows."""
    size, files = run.config.partition_size, list[str]()
    rows = unread = pl.DataFrame()
    for paths, extract in extracts:
        numbered, empty = pl.col("row") + len(files) * FILE_ROWS, set(range(len(paths)))
        files = files + [shown(path, run.folder) for path in paths]
        for batch, faults in extract.batches():
            empty -= set((batch["row"] // FILE_ROWS).unique())
            record.rows_read = (record.rows_read or 0) + batch.height
            rows, unread = (
                pl.concat([held, more.with_columns(numbered)], how="diagonal")
                for held, more in ((rows, batch), (unread, faults))
            )
            while rows.height >= size:
                within = pl.col("row") <= rows["row"][size - 1]
                yield rows.head(size), unread.filter(within), files
                rows, unread = rows.slice(size), unread.filter(~within)
        record.findings.warnings += [
            f"{shown(paths[at], run.folder)} has no policies." for at in empty
        ]
    if rows.height:
        yield rows, unread, files


def _validate(
    run: Run,
    bases: dict[str, Basis],
    number: int,
    rows: pl.DataFrame,
    unread: pl.DataFrame,
    files: list[str],
) -> pl.DataFrame:
    row = pl.col("row")
    valid, faults = (
        checked.with_columns(
            row % FILE_ROWS, file=pl.lit(pl.Series(files)).gather(row // FILE_ROWS)
        )
        for checked in validate(rows.rechunk(), unread, bases, run.day)
    )
    if run.config.policies.member_share_applied:
        valid = before_member_share(valid, run.day)
    run.staged.lake.write(POLICIES, run.day, valid, part_name(number))
    if number == 0 and valid.height > WARM_UP_FROM:
        # Loading the kernel takes a second, which is free while the rest is still being read.
        value_policies(valid.head(100).with_columns(policies_held()), bases[MAIN], run.day)
    return faults
