"""The first steps: the user's files become validated Parquet."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from pathlib import Path

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown, watching
from dewitt.flows.run.record import Record, published_run
from dewitt.schemas.basis import MAIN, Basis, in_basis
from dewitt.schemas.basis_tables import STORED_BASES, TREND_HISTORY
from dewitt.schemas.config import CURRENCY_CODE
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.policies import policies_held
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.schemas.results import LINKS, POLICIES, REJECTS
from dewitt.transforms.benefits.member_share import before_member_share
from dewitt.transforms.benefits.spouses import may_have_spouse
from dewitt.transforms.lake.exports import write_csv
from dewitt.transforms.lake.files import part_name, scan_files
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.valuing.values import value_policies
from dewitt.transforms.reading.basis import basis_files, notices_of, read_basis
from dewitt.transforms.reading.configuration import policy_files
from dewitt.transforms.reading.extracts import joining
from dewitt.transforms.reading.extracts.databases import fetch_policies
from dewitt.transforms.reading.extracts.extract import Extract
from dewitt.transforms.reading.extracts.sources import open_sources
from dewitt.transforms.reading.files.numbers import are_mixed
from dewitt.transforms.reading.files.source import FILE_ROWS
from dewitt.transforms.reading.files.wording import listed
from dewitt.transforms.reading.tables.history import read_history
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.rows import duplicate_faults, validate
from dewitt.transforms.validation.warnings import book_warnings

from . import limits

FAULTS_SHOWN = 8
WARM_UP_FROM = 100_000
ORIGIN = ["file", "row"]
Extracts = Iterable[tuple[list[Path], Extract]]


def ingest_basis(run: Run, record: Record) -> None:
    config, folder, found = run.config, run.folder, record.findings
    limits.check_entries(config)
    files = (
        file for name in config.basis_names for file in basis_files(config.on_basis(name), folder)
    )
    with watching(list(dict.fromkeys(files)), record.inputs):
        bases = {name: read_basis(config, folder, run.day, name) for name in config.basis_names}
        if config.trend:
            run.staged.lake.write(TREND_HISTORY, run.day, read_history(config.trend, folder))
    # A history that cannot be fitted should stop the run now, and `dewitt check` too.
    run.staged.trend()
    run.staged.write_bases(bases)
    for name, basis in bases.items():
        curves = {"Curve": basis.curve}
        curves |= {"Curve before the start": early} if (early := basis.curve.before_start) else {}
        curves |= {
            f"Index {index}": inflation.curve for index, inflation in basis.inflation.items()
        }
        notes = [f"{what}: {curve.source}" for what, curve in curves.items() if curve.source]
        for known, texts in ((found.notes, notes), (found.warnings, notices_of(basis))):
            known += [in_basis(name) + text for text in texts if text not in known]


def copy_basis(run: Run, record: Record) -> None:
    """In place of reading its files, which may have changed or gone."""
    lake, names = run.output.lake, [table.name for table in STORED_BASES]
    for fault in Manifest.of(lake).faults([run.day], in_full=[run.day]):
        if fault.table in names:
            raise fault
    for table in (table for table in STORED_BASES if lake.files(table, run.day)):
        run.staged.lake.write(table, run.day, lake.read(table, run.day))
    stored = published_run(lake, run.day)
    record.inputs += [
        entry for entry in json.loads(stored["inputs"]) if entry["role"] != "policies"
    ]
    record.findings.notes.append(f"Basis: as stored by run {stored['run_id']}")


def ingest_policies(run: Run, record: Record) -> None:
    """Read and validate every extract, into `policies` and `rejects`."""
    bases, record.rows_read = run.staged.bases(), 0
    with (_from_database if run.config.policies.database else _from_files)(run, record) as extracts:
        partitions = enumerate(_partitions(run, record, extracts))
        faults = list(in_threads(lambda part: _validate(run, bases, part[0], *part[1]), partitions))
    names = listed(entry["file"] for entry in record.inputs if entry["role"] == "policies")
    if not record.rows_read:
        raise InputError(f"{names}: the book is empty. Check the export.")
    record.findings.conclude()
    _check_currencies(record.findings.currencies, run.config.currency, names)
    _reject(run, record, pl.concat(faults))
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


def _reader(run: Run, record: Record, settings: PolicySettings) -> partial[Extract]:
    assumed = partial(may_have_spouse, bases=run.staged.bases().values())
    own = run.config.own_columns
    return partial(
        Extract, settings=settings, own=own, findings=record.findings, may_have_spouse=assumed
    )


@contextmanager
def _from_files(run: Run, record: Record) -> Iterator[Extracts]:
    paths, settings = policy_files(run.config, run.folder), run.config.policies
    limits.check_extracts(paths)
    with watching([("policies", shown(path, run.folder), path) for path in paths], record.inputs):
        sources = (
            (path.with_name(f"{path.name}, sheet {source.sheet}") if source.sheet else path, source)
            for path in paths
            for source in open_sources(path, settings)
        )
        yield joining.extracts(sources, _reader(run, record, settings))
    if policy_files(run.config, run.folder) != paths:
        raise MissingInputError("An extract arrived while the others were being read. Run again.")


@contextmanager
def _from_database(run: Run, record: Record) -> Iterator[Extracts]:
    settings = run.config.policies
    source, digest = fetch_policies(settings, run.day, run.folder, run.work / "fetched")
    record.inputs.append({"role": "policies", "file": "the query", "sha256": digest})
    # A database writes its numbers with a point.
    settings = settings.model_copy(update={"decimal": settings.decimal or "."})
    yield joining.extracts([(Path("the query"), source)], _reader(run, record, settings))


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


def _reject(run: Run, record: Record, faults: pl.DataFrame) -> None:
    lake, names = run.staged.lake, [*ORIGIN, "policy_id", *LINKS]
    ids = pl.concat(
        [
            lake.scan(POLICIES, run.day).select(names),
            faults.lazy().select(names).unique(maintain_order=True),
        ]
    )
    duplicates = duplicate_faults(ids)
    paths = lake.files(POLICIES, run.day)
    for number, path in enumerate(paths if duplicates.height else ()):
        rows = run.staged.partition(POLICIES, number)
        kept = rows.join(duplicates, ORIGIN, "anti", maintain_order="left")
        lake.write(POLICIES, run.day, kept, path.stem)
    for path in paths:
        if not scan_files([path]).select(pl.len()).collect().item():
            path.unlink()
    faults = pl.concat([faults, duplicates], how="diagonal").sort(*ORIGIN, "field", "reason")
    lake.write(REJECTS, run.day, faults)
    record.rejected = faults.select(ORIGIN).n_unique()
    if faults.height:
        record.rejects_file = run.output.root / "rejects" / f"{run.day}_{run.id}.csv"
        record.rejects_file.parent.mkdir(parents=True, exist_ok=True)
        write_csv(lake.read(REJECTS, run.day).drop("valuation_date"), record.rejects_file)
        record.first_faults = [
            "{file}, row {row}, {field}: {reason}".format_map(fault)
            for fault in faults.head(FAULTS_SHOWN).iter_rows(named=True)
        ]
        if faults.height > FAULTS_SHOWN:
            record.first_faults.append(f"… and {faults.height - FAULTS_SHOWN:,} more")


def check_rejects(run: Run, record: Record) -> None:
    read, rejected, allowed = (
        record.rows_read or 0,
        record.rejected or 0,
        run.config.policies.max_rejected,
    )
    if rejected == read or rejected / read > allowed:
        ignored = record.findings.ignored
        remedy = "Correct them" + (", or raise `max_rejected`" if rejected < read else "")
        raise InputError(
            f"{rejected:,} of {read:,} rows were rejected, and `max_rejected` is {allowed:g}.\n"
            + "".join(f"  {fault}\n" for fault in record.first_faults)
            + f"Columns ignored: {listed(dict.fromkeys(ignored))}\n" * bool(ignored)
            + f"All faults are in {record.rejects_file}\n{remedy}. Nothing was published."
        )
