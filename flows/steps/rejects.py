"""The rows that cannot be valued, and whether a run may go on without them."""

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.record import Record
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import in_full
from dewitt.schemas.policies import TRANCHE, row_id
from dewitt.schemas.results import INPUT_TOTALS, LINKS, POLICIES, REJECTS
from dewitt.transforms.lake.exports import write_csv
from dewitt.transforms.lake.files import make_folder, scan_files
from dewitt.transforms.reading.extracts.fields import in_words
from dewitt.transforms.reading.files.wording import listed
from dewitt.transforms.validation.rows import count_faults, duplicate_faults, total_faults

from .rows_read import RowsRead

FAULTS_SHOWN = 8
ORIGIN = ["file", "row"]


def reject(run: Run, record: Record, rows_read: RowsRead, faults: pl.DataFrame) -> None:
    """With the faults that only the whole book shows."""
    lake, names, policies = (
        run.staged.lake,
        [*ORIGIN, "policy_id", *LINKS],
        run.staged.scan(POLICIES),
    )
    rejected = faults.lazy().filter(~pl.col("file").is_in(rows_read.lists_of_exits)).select(names)
    ids = [policies.select(*names, pl.col(f"^{TRANCHE}$")), rejected.unique(maintain_order=True)]
    shared = pl.concat(
        rows.select(*ORIGIN, row_id(rows.columns), *LINKS, "field", "reason")
        for rows in (
            duplicate_faults(pl.concat(ids, how="diagonal")),
            count_faults(policies),
            total_faults(policies),
        )
    )
    paths = lake.files(POLICIES, run.day)
    for number, path in enumerate(paths if shared.height else ()):
        rows = run.staged.partition(POLICIES, number)
        kept = rows.join(shared, ORIGIN, "anti", maintain_order="left")
        lake.write(POLICIES, run.day, kept, path.stem)
    for path in paths:
        if not scan_files([path]).select(pl.len()).collect().item():
            path.unlink()
    faults = rows_read.with_headings(pl.concat([faults, shared], how="diagonal"))
    faults = faults.sort(*ORIGIN, "field", "reason", "heading")
    lake.write(INPUT_TOTALS, run.day, rows_read.totals(faults))
    lake.write(REJECTS, run.day, faults)
    record.rejected = faults.select(ORIGIN).n_unique()
    if faults.height:
        write_rejects(run, record)
        record.first_faults = told(faults)


def write_rejects(run: Run, record: Record) -> None:
    """As CSV, which is there whether or not the run is published."""
    record.rejects_file = run.output.root / "rejects" / f"{run.day}_{run.id}.csv"
    run.output.make()
    make_folder(record.rejects_file.parent)
    write_csv(run.staged.read(REJECTS).drop("valuation_date"), record.rejects_file)


def told(faults: pl.DataFrame) -> list[str]:
    """The first few, in words."""
    shown, more = faults.head(FAULTS_SHOWN), faults.height - FAULTS_SHOWN
    return [
        f"{file}, row {row}, {in_words(name, heading)}: {reason}"
        for file, row, name, heading, reason in shown.select(
            *ORIGIN, "field", "heading", "reason"
        ).rows()
    ] + (([f"… and {more:,} more"]) if (more > 0) else [])


def check_rejects(run: Run, record: Record) -> None:
    read, rejected, allowed = (
        record.rows_read or 0,
        record.rejected or 0,
        run.config.policies.max_rejected,
    )
    if not record.policies or rejected / read > allowed:
        ignored, doubts = record.findings.ignored, record.facts()["doubts"]
        remedy = "Correct them" + (", or raise `max_rejected`" if record.policies else "")
        raise InputError(
            f"{rejected:,} of {read:,} rows were rejected, and `max_rejected` is {allowed:g}.\n"
            + "".join(f"  {fault}\n" for fault in record.first_faults)
            + ((f"Columns ignored: {listed(dict.fromkeys(ignored))}\n") if (ignored) else "")
            + f"All faults are in {record.rejects_file}\n{remedy}. Nothing was published."
            + (f"\n\nThese would stop the run too.\n\n{in_full(doubts)}" if doubts else "")
        )
