"""The commands that work on published results."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl
from cyclopts import Parameter

from dewitt.flows.publishing.access import with_output
from dewitt.flows.run.context import Output
from dewitt.schemas.addresses import as_given
from dewitt.schemas.errors import DewittError, UsageError
from dewitt.transforms.lake import exports
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.portfolio.sql.catalog import query_frame

from .arguments import (
    ConfigFile,
    Format,
    Latest,
    destination_or_address,
)
from .output import print_facts, print_rows

# The commands import what only they need, so that `dewitt sql` starts quickly.


def _queried(config: Path, query: str) -> pl.DataFrame:
    return with_output(config, lambda output: query_frame(output.lake, query))


def sql(
    config: ConfigFile,
    query: Annotated[str, Parameter(help="One SELECT statement.", allow_leading_hyphen=True)],
    /,
    *,
    form: Format = "table",
) -> None:
    print_rows(_queried(config, query), form)


def export(
    config: ConfigFile,
    table: Annotated[str, Parameter(help="A table or view, or a SELECT statement.")],
    file: Annotated[str, Parameter(help="Ending in .csv, .parquet or .xlsx.")],
    /,
) -> None:
    target = destination_or_address(file)
    if Path(file).suffix.lower() not in exports.WRITERS:
        raise UsageError(f"FILE must end in one of {', '.join(exports.WRITERS)}.")
    query = f"select * from {table}" if re.fullmatch(r"\w+(\.\w+)?", table) else table
    rows = _queried(config, query)
    exports.export(rows, target)
    print(f"Wrote {rows.height:,} rows to {file}")


def verify(config: ConfigFile, /, *, asked: Latest = None) -> None:
    from dewitt.flows.publishing.workspace import explaining
    from dewitt.flows.steps.verify import Difference
    from dewitt.flows.steps.verify import verify as recompute

    def work(output: Output) -> tuple[date, dict[str, Difference | str], list[str]]:
        with explaining(output):
            day, found = recompute(output.lake, asked)
        return day, found, list(map(str, Manifest.of(output.lake).faults([day], in_full=[day])))

    day, differences, faults = with_output(config, work)
    verdicts = {0.0: "identical", float("inf"): "rows differ"}
    gaps = {name: gap for name, gap in differences.items() if not isinstance(gap, str)}
    corrected = {name: gap for name, gap in gaps.items() if gap.corrected and not gap.allowed}
    said = {name: f"not checked: {why}" for name, why in differences.items()}
    said |= {n: verdicts.get(g.gap) or f"differs by up to {g.gap:.1e}" for n, g in gaps.items()}
    print_facts(said | {name: f"{said[name]}, by a corrected rule" for name in corrected})
    if rules := dict.fromkeys(rule for gap in corrected.values() for rule in gap.corrected):
        print(
            f"These have been corrected since {day} was stored: {'; '.join(rules)}.\n"
            "Its figures stand as they were published. Value it again to correct them."
        )
    if failed := [name for name, gap in gaps.items() if not (gap.allowed or gap.corrected)]:
        remedy = "" if faults else " Value the date again, or restore it."
        faults.insert(0, f"The stored {', '.join(failed)} of {day} cannot be reproduced.{remedy}")
    if faults:
        raise DewittError("\n".join(faults))
    in_part = ", as far as it can be checked" if corrected or gaps != differences else ""
    print(f"The valuation at {day} is reproduced from the lake{in_part}.")


def rebuild(config: ConfigFile, /) -> None:
    from dewitt.flows import operations

    print(f"Wrote {as_given(with_output(config, operations.rebuild, writes=True))}")
