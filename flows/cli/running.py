"""The commands that run valuations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from cyclopts import Parameter

from dewitt.flows import erasure, operations
from dewitt.flows.publishing.access import with_output
from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import Record
from dewitt.flows.run.summary import Result, inputs_summary
from dewitt.schemas.addresses import as_given, is_address
from dewitt.schemas.errors import DewittError, UsageError
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.report.wording import counted

from .arguments import (
    Accept,
    ConfigFile,
    Direct,
    First,
    Last,
    Today,
    a_date,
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


StoredBasis = Annotated[
    bool, Parameter(help="Value on the basis stored for the date, and not on the configuration's.")
]
TextOrJson = Annotated[
    Literal["text", "json"], Parameter(name="--format", help="JSON is one object, on failure too.")
]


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


@contextmanager
def _outcome(day: date, form: str) -> Iterator[dict[str, Any]]:
    """What is put in it is printed at the end: as JSON, or else its `summary`."""
    outcome: dict[str, Any] = {
        "status": "failed",
        "valuation_date": day,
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
        if form == "json":
            print_json({key: outcome.get(key) for key in _OUTCOME})
        elif "summary" in outcome:
            print(outcome["summary"])


def value(
    config: ConfigFile,
    /,
    *,
    day: Today = None,
    direct: Direct = False,
    accept: Accept = False,
    stored_basis: StoredBasis = False,
    form: TextOrJson = "text",
) -> None:
    day = day or date.today()
    with _outcome(day, form) as outcome, valuer(config, direct, accept, stored_basis) as value_at:
        outcome |= vars(value_at(day)) | {"status": "published"}


def backfill(
    config: ConfigFile,
    /,
    *,
    first: First,
    last: Last,
    every: Annotated[
        Literal["day", "week", "month", "quarter", "year"],
        Parameter(help="The step. A month's end stays one."),
    ] = "day",
    direct: Direct = False,
    accept: Accept = False,
    stored_basis: StoredBasis = False,
) -> None:
    if first > last:
        raise UsageError("--from is after --to.")
    dates = pl.date_range(first, last, _INTERVALS[every], eager=True)
    if every not in ("day", "week") and dates.dt.month_end()[0] == first:
        dates = dates.dt.month_end()
    dates, failed = dates.filter(dates <= last), []
    with valuer(config, direct, accept, stored_basis) as value_at:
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


def withdraw(
    config: ConfigFile, /, *, day: Annotated[date, a_date("The date to remove", "--date")]
) -> None:
    notices = operations.withdraw(config, day)
    print(f"Withdrew {day}. Its runs stay in `runs`.")
    for notice in notices:
        print(notice.finding)


def erase(
    config: ConfigFile,
    /,
    *,
    policy_id: Annotated[str | None, Parameter(help="Any policy of the person's.")] = None,
    life_id: Annotated[str | None, Parameter(help="The person.")] = None,
) -> None:
    if (policy_id is None) == (life_id is None):
        raise UsageError("Give one of --policy-id and --life-id.")
    column = "policy_id" if life_id is None else "life_id"
    work = partial(erasure.erase, column=column, value=policy_id or life_id or "")
    dates, warnings = with_output(config, work, writes=True)
    whom = "what could be traced to the person" if warnings else "the person"
    if dates:
        print(f"Erased {whom} from {counted(len(dates), 'date')}. The totals stand.")
    else:
        print(f"Erased {whom}, of whom no date had rows left.")
    for warning in warnings:
        print(f"Warning: {warning}")
    if is_address(read_config(config).output):
        print(
            "Warning: a bucket with versioning keeps every deleted object. If yours has it, delete "
            "the earlier versions too."
        )
    print("Your extracts, exports and backups are as they were.")


def check(
    config: ConfigFile, /, *, day: Today = None, accept: Accept = False, form: TextOrJson = "text"
) -> None:
    day, record = day or date.today(), Record()
    with _outcome(day, form) as outcome:
        operations.check(config, day, record, accept, lambda _: None)
        lines = [*inputs_summary(record), "The inputs can be valued. Nothing was published."]
        outcome |= record.facts() | {"status": "checked", "summary": as_given("\n".join(lines))}


def publish(config: ConfigFile, /) -> None:
    count = operations.publish(config)
    print(f"The warehouse is level with the lake. Dates written: {count:,}")


def copy(
    config: ConfigFile, target: Annotated[str, Parameter(help="An empty folder or address.")], /
) -> None:
    operations.copy(config, str(destination_or_address(target)))
    print(f"Copied the results to {target}. To use them, give that as `output`.")


def serve(
    config: ConfigFile,
    /,
    *,
    port: Annotated[int, Parameter(help="For a server started here.")] = 4200,
) -> None:
    if not 0 <= port <= 65535:
        raise UsageError("--port must be between 0 and 65535.")
    quieten_prefect()
    from dewitt.flows.orchestration.serving import serve as serve_flow

    serve_flow(config, port)
