"""The commands that run valuations."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.flows import erasure, operations
from dewitt.flows.publishing.access import with_output
from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import Record
from dewitt.flows.run.result import Result
from dewitt.flows.run.summary import inputs_summary
from dewitt.schemas.addresses import as_given, is_address
from dewitt.schemas.errors import DewittError
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.report.wording import counted

from .arguments import (
    Parse,
    Parser,
    add_accept,
    add_config,
    add_date,
    add_period,
    day,
    destination_or_address,
)
from .output import print_json
from .startup import quick_imports, quieten_prefect

_OUTCOME = (
    "status",
    "valuation_date",
    "policies",
    "rejected",
    "reserve",
    "fund_95",
    "warnings",
    "doubts",
    "error",
)
_INTERVALS = {"day": "1d", "week": "1w", "month": "1mo", "quarter": "1q", "year": "1y"}


def add_direct(parser: Parser) -> None:
    parser.add_argument("--direct", action="store_true", help="run the same steps with no Prefect")


def _add_choices(parser: Parser) -> None:
    add_direct(parser)
    add_accept(parser)
    parser.add_argument(
        "--stored-basis",
        action="store_true",
        help="value on the basis stored for the date, and not on the configuration's",
    )


@contextmanager
def valuer(
    config: Path, direct: bool, accept: bool = False, stored_basis: bool = False
) -> Iterator[Callable[[date], Result]]:
    """A function that values a date."""
    if direct:
        yield lambda day: operations.value(config, day, Runner(), Record(), accept, stored_basis)
        return
    # A faulty configuration should not have to wait for a server.
    with_output(config, lambda _: None)
    quieten_prefect()
    with quick_imports():
        from dewitt.flows.orchestration.flow import valuation_flow
        from dewitt.flows.orchestration.server import prefect_server

    with prefect_server():
        yield lambda day: valuation_flow(
            str(config.resolve()), day, accept, stored_basis=stored_basis
        )


def _add_format(parser: Parser) -> None:
    parser.add_argument(
        "--format",
        choices=("text", "json"),
        default="text",
        help="json prints one object, on failure too",
    )


@contextmanager
def _outcome(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """What is put in it is printed at the end: as JSON, or else its `summary`."""
    outcome: dict[str, Any] = {
        "status": "failed",
        "valuation_date": arguments.date,
        "warnings": [],
        "doubts": [],
    }
    try:
        yield outcome
    except BaseException as error:
        # An unforeseen error's text might quote a policy.
        known = isinstance(error, DewittError | OSError)
        outcome |= {
            **getattr(error, "facts", {}),
            "error": str(error) if known else type(error).__name__,
        }
        raise
    finally:
        if arguments.format == "json":
            print_json({key: outcome.get(key) for key in _OUTCOME})
        elif "summary" in outcome:
            print(outcome["summary"])


def value(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    add_date(parser)
    _add_choices(parser)
    _add_format(parser)
    arguments = parse()
    choices = arguments.direct, arguments.accept, arguments.stored_basis
    with _outcome(arguments) as outcome, valuer(arguments.config, *choices) as value_at:
        outcome |= vars(value_at(arguments.date)) | {"status": "published"}


def backfill(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    add_period(parser)
    parser.add_argument(
        "--every",
        choices=_INTERVALS,
        default="day",
        help="the step; a month's end stays one (default: day)",
    )
    _add_choices(parser)
    arguments = parse()
    if arguments.first > arguments.last:
        parser.error("--from is after --to")
    dates = pl.date_range(arguments.first, arguments.last, _INTERVALS[arguments.every], eager=True)
    if arguments.every not in ("day", "week") and dates.dt.month_end()[0] == arguments.first:
        dates = dates.dt.month_end()
    dates, failed = dates.filter(dates <= arguments.last), []
    with valuer(
        arguments.config, arguments.direct, arguments.accept, arguments.stored_basis
    ) as value_at:
        for valuation_date in dates:
            try:
                print(value_at(valuation_date).summary, end="\n\n", flush=True)
            except DewittError as error:
                print(f"Valuation at {valuation_date} failed: {error}", end="\n\n", flush=True)
                failed.append(str(valuation_date))
    if failed:
        raise DewittError(
            f"{len(failed)} of {len(dates)} dates were not published: {', '.join(failed)}"
        )


def withdraw(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument(
        "--date", type=day, required=True, metavar="YYYY-MM-DD", help="the date to remove"
    )
    arguments = parse()
    notices = operations.withdraw(arguments.config, arguments.date)
    print(f"Withdrew {arguments.date}. Its runs stay in `runs`.")
    for notice in notices:
        print(notice.finding)


def erase(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    person = parser.add_mutually_exclusive_group(required=True)
    person.add_argument("--policy-id", metavar="ID", help="any policy of the person's")
    person.add_argument("--life-id", metavar="ID", help="the person")
    arguments = parse()
    column = "policy_id" if arguments.life_id is None else "life_id"
    work = partial(erasure.erase, column=column, value=getattr(arguments, column))
    dates, warnings = with_output(arguments.config, work, writes=True)
    whom = "what could be traced to the person" if warnings else "the person"
    if dates:
        print(f"Erased {whom} from {counted(len(dates), 'date')}. The totals stand.")
    else:
        print(f"Erased {whom}, of whom no date had rows left.")
    for warning in warnings:
        print(f"Warning: {warning}")
    if is_address(read_config(arguments.config).output):
        print(
            "Warning: a bucket with versioning keeps every deleted object. If yours has it, delete "
            "the earlier versions too."
        )
    print("Your extracts, exports and backups are as they were.")


def check(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    add_date(parser)
    add_accept(parser)
    _add_format(parser)
    arguments, record = parse(), Record()
    with _outcome(arguments) as outcome:
        operations.check(arguments.config, arguments.date, record, arguments.accept, lambda _: None)
        lines = [*inputs_summary(record), "The inputs can be valued. Nothing was published."]
        outcome |= record.facts() | {"status": "checked", "summary": as_given("\n".join(lines))}


def publish(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    count = operations.publish(parse().config)
    print(f"The warehouse is level with the lake. Dates written: {count:,}")


def copy(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument(
        "target", type=destination_or_address, metavar="DIR|ADDRESS", help="an empty one"
    )
    arguments = parse()
    operations.copy(arguments.config, str(arguments.target))
    print(f"Copied the results to {arguments.target}. To use them, give that as `output`.")


def serve(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument(
        "--port", type=int, default=4200, help="for a server started here (default: 4200)"
    )
    arguments = parse()
    if not 0 <= arguments.port <= 65535:
        parser.error("--port must be between 0 and 65535")
    quieten_prefect()
    from dewitt.flows.orchestration.serving import serve as serve_flow

    serve_flow(arguments.config, arguments.port)
