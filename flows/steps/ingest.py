"""The step in which the user's policies become validated Parquet."""

import re
from collections.abc import Iterator
from itertools import accumulate

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.record import Record
from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.config import CURRENCY_CODE
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import doubt
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits import sharing
from dewitt.transforms.lake.files import part_name
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.valuing.values import value_policies
from dewitt.transforms.reading.basis import read_when
from dewitt.transforms.reading.files.numbers import are_mixed
from dewitt.transforms.reading.files.wording import listed
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.basis_doubts import unmatched_values
from dewitt.transforms.validation.book import Book, about
from dewitt.transforms.validation.doubts import book_notices
from dewitt.transforms.validation.rows import validate

from . import limits
from .exits import checked_exits, mark_exits
from .extracts import Extracts, opened
from .rejects import reject
from .rows_read import RowsRead

WARM_UP_FROM = 100_000


def ingest_policies(run: Run, record: Record) -> None:
    """Read and validate every extract, into `policies` and `rejects`."""
    bases, rows_read, found = run.staged.bases(), RowsRead(), record.findings
    exits: list[tuple[pl.DataFrame, pl.DataFrame]] = []
    with opened(run, record) as extracts:
        parts = enumerate(_partitions(extracts, rows_read, exits, run.config.partition_size))
        faults = list(in_threads(lambda p: _validate(run, bases, rows_read, p[0], *p[1]), parts))
    names = listed(entry["file"] for entry in record.inputs if entry["role"] == "policies")
    counts, unused = rows_read.counts(), rows_read.without_policies()
    record.rows_read = sum(counts.values())
    if not faults:
        raise InputError(f"{names}: the book is empty. Check the export.")
    for name in (name for name in rows_read.sources if not counts[name]):
        advice = "Check the export."
        found.notices.append(
            doubt("empty_extract", "It has no policies.", place=name, advice=advice)
        )
    found.notices += about(
        unused.lazy(), doubt("no_pension", "A row has no pension in any tranche, so no policy.")
    )
    found.conclude(run.config.policies)
    check_currencies(found.currencies, run.config.currency, names)
    listed_exits, exit_faults = checked_exits(exits, rows_read, run.day)
    reject(run, record, rows_read, pl.concat([*faults, *exit_faults], how="diagonal"))
    _count(run.staged, record, unused.height + listed_exits.height)
    if run.staged.partitions():
        mark_exits(run, record, listed_exits)
        paths = len(run.staged.paths()) if run.config.markets else 0
        found.notices += limits.check_segments(run.config, run.staged.scan(POLICIES), paths)
        share_among_policies(run.staged)
        found.notices += book_notices(
            Book(run.staged.scan(POLICIES), bases, rows_read.sources, run.day)
        )
        whens = {f"scenario {each.name}": read_when(each) for each in run.config.scenarios}
        found.notices += unmatched_values(run.staged.scan(POLICIES), whens)


def _count(staged: Valuation, record: Record, others: int) -> None:
    """`others` are the rows that are neither valued nor rejected."""
    policies = staged.lake.scan(POLICIES, staged.day)
    record.policies = record.rows_valued = policies.select(pl.len()).collect().item()
    if staged.config.policies.has_tranches:
        record.rows_valued = policies.select("file", "row").collect().n_unique()
    if record.rows_valued + (record.rejected or 0) + others != record.rows_read:
        raise AssertionError("a row that was read is not accounted for")


def check_currencies(found: set[str], stated: str | None, files: str) -> None:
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


def share_among_policies(staged: Valuation) -> None:
    """One person's policies may lie in different partitions."""
    bases, paths = staged.bases().values(), staged.lake.files(POLICIES, staged.day)
    if not sharing.is_anything_shared(bases):
        return
    people = staged.scan(POLICIES).select("life_id").drop_nulls().collect().to_series()
    if people.is_unique().all():
        return

    def claims(number: int) -> pl.DataFrame:
        return sharing.claims(staged.partition(POLICIES, number), bases, staged.day)

    claimed = list(in_threads(claims, staged.partitions()))
    shares = sharing.shares(pl.concat(claimed))
    begins = list(accumulate(map(len, claimed), initial=0))

    def store(number: int) -> None:
        own = shares[begins[number] : begins[number + 1]]
        rows = staged.partition(POLICIES, number).with_columns(*own)
        staged.lake.write(POLICIES, staged.day, rows, paths[number].stem)

    list(in_threads(store, staged.partitions()))


def _partitions(
    extracts: Extracts,
    rows_read: RowsRead,
    exits: list[tuple[pl.DataFrame, pl.DataFrame]],
    size: int,
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each partition's policies and its faults in reading. Those of lists of `exits` are set
    aside. A row's tranches stay together."""
    rows = unread = pl.DataFrame()
    for names, extract in extracts:
        rows_read.open(names, extract)
        for read in map(rows_read.entered, extract.batches()):
            if extract.lists_exits:
                exits.append(read)
                continue
            rows, unread = (
                pl.concat(pair, how="diagonal") for pair in zip((rows, unread), read, strict=True)
            )
            while rows.height >= size:
                within = pl.col("row") <= rows["row"][size - 1]
                end = rows.select(within.sum()).item()
                yield rows.head(end), unread.filter(within)
                rows, unread = rows.slice(end), unread.filter(~within)
    if rows.height:
        yield rows, unread


def _validate(
    run: Run,
    bases: dict[str, Basis],
    rows_read: RowsRead,
    number: int,
    rows: pl.DataFrame,
    unread: pl.DataFrame,
) -> pl.DataFrame:
    valid, faults = map(
        rows_read.placed, validate(rows.rechunk(), unread, bases, run.day, run.config.scenarios)
    )
    run.staged.lake.write(POLICIES, run.day, valid, part_name(number))
    if number == 0 and valid.height > WARM_UP_FROM:
        # Loading the kernel takes a second, which is free while the rest is still being read.
        value_policies(
            sharing.with_shares(valid.head(100), bases[MAIN], run.day), bases[MAIN], run.day
        )
    return faults
