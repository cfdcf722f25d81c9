"""The commands that work on published results."""

import re
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.flows.publishing.access import with_output
from dewitt.flows.run.context import Output
from dewitt.schemas.addresses import as_given
from dewitt.schemas.errors import DewittError
from dewitt.transforms.lake import exports
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.portfolio.sql.catalog import query_frame

from .arguments import Parse, Parser, add_config, add_date, add_format, destination_or_address
from .output import print_facts, print_rows

# The commands import what only they need, so that `dewitt sql` starts quickly.


def _queried(config: Path, query: str) -> pl.DataFrame:
    return with_output(config, lambda output: query_frame(output.lake, query))


def sql(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument("query", metavar="QUERY", help="one SELECT statement")
    add_format(parser)
    arguments = parse()
    print_rows(_queried(arguments.config, arguments.query), arguments.format)


def export(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument("query", metavar="TABLE", help="a table or view, or a SELECT statement")
    parser.add_argument(
        "file",
        type=destination_or_address,
        metavar="FILE",
        help="ending in .csv, .parquet or .xlsx",
    )
    arguments = parse()
    if Path(arguments.file).suffix.lower() not in exports.WRITERS:
        parser.error(f"FILE must end in one of {', '.join(exports.WRITERS)}")
    is_name = re.fullmatch(r"\w+(\.\w+)?", arguments.query)
    query = f"select * from {arguments.query}" if is_name else arguments.query
    rows = _queried(arguments.config, query)
    exports.export(rows, arguments.file)
    print(f"Wrote {rows.height:,} rows to {arguments.file}")


def verify(parser: Parser, parse: Parse) -> None:
    from dewitt.flows.publishing.workspace import explaining
    from dewitt.flows.steps.verify import Difference
    from dewitt.flows.steps.verify import verify as recompute

    add_config(parser)
    add_date(parser, latest=True)
    arguments = parse()

    def work(output: Output) -> tuple[date, dict[str, Difference | str], list[str]]:
        with explaining(output):
            day, found = recompute(output.lake, arguments.date)
        return day, found, list(map(str, Manifest.of(output.lake).faults([day], in_full=[day])))

    day, differences, faults = with_output(arguments.config, work)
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


def rebuild(parser: Parser, parse: Parse) -> None:
    from dewitt.flows import operations

    add_config(parser)
    print(f"Wrote {as_given(with_output(parse().config, operations.rebuild, writes=True))}")
