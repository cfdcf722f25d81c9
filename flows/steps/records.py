"""What reading assets and reading transactions have in common."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.record import Record
from dewitt.schemas.checks import Schema, broken_rules
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import REJECTS

from .rejects import ORIGIN, told, write_rejects


@contextmanager
def in_section(name: str) -> Iterator[None]:
    """The readers' remedies name the section that has such keys for policies."""
    try:
        yield
    except InputError as error:
        text = str(error).replace("[policies]", f"[{name}]").replace("policies.", f"{name}.")
        raise type(error)(text) from None


def validated(
    rows: pl.DataFrame, unread: pl.DataFrame, schema: Schema, *ids: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The valid rows, and the faults in the others with their `ids`."""
    broken = broken_rules(schema, rows)
    broken = broken.select(*rows[broken["position"]].select(ORIGIN), "field", "reason")
    faults = pl.concat([unread, broken.join(unread, [*ORIGIN, "field"], "anti")], how="diagonal")
    faults = faults.join(rows.select(*ORIGIN, *ids), ORIGIN).sort(*ORIGIN, "field", "reason")
    return rows.join(faults, ORIGIN, "anti", maintain_order="left"), faults


def reject(run: Run, record: Record, section: str, faults: pl.DataFrame, read: int) -> None:
    """Stops the run, unless the section's `max_rejected` allows so many."""
    rejected, most = faults.n_unique(ORIGIN), getattr(run.config, section).max_rejected
    record.findings.note(f"{section.capitalize()} read {read:,}, rejected {rejected:,}")
    if not rejected:
        return
    faults = faults.with_columns(
        pl.col("reason").str.replace("[policies]", f"[{section}]", literal=True)
    )
    run.staged.lake.write(REJECTS, run.day, faults, f"part-of-{section}")
    write_rejects(run, record)
    lines = "".join(f"\n  {line}" for line in told(faults))
    if rejected / read > most:
        raise InputError(
            f"{section.capitalize()} were rejected, and their `max_rejected` is {most:g}.{lines}\n"
            f"All faults are in {record.rejects_file}\nCorrect them. Nothing was published."
        )
    record.findings.note(f"{section.capitalize()} were rejected, and are left out:{lines}")
