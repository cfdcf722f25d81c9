"""The rows that cannot be valued, and whether a run may go on without them."""

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.record import Record
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import LINKS, POLICIES, REJECTS
from dewitt.transforms.lake.exports import write_csv
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.reading.files.wording import listed
from dewitt.transforms.validation.rows import duplicate_faults

FAULTS_SHOWN = 8
ORIGIN = ["file", "row"]


def reject(run: Run, record: Record, faults: pl.DataFrame) -> None:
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
