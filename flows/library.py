"""Running and querying valuations from Python."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from dewitt._frames import checked_date
from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits.members import as_given
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.accounts.bridge import steps_between
from dewitt.transforms.portfolio.accounts.contributions import schedule
from dewitt.transforms.portfolio.accounts.reconciliation import Stated
from dewitt.transforms.portfolio.sql.catalog import query_frame

from . import operations, periods
from .publishing.access import with_output
from .publishing.workspace import explaining
from .questions import what_if
from .run.context import Output, Runner
from .run.record import Record, intact
from .run.summary import Result
from .steps.verify import with_detail

Day = datetime.date | str
Answer = TypeVar("Answer")


def run(config: str | Path, date: Day | None = None, accept: bool = False) -> Result:
    """Value and publish one date, by default today, as `dewitt value --direct` does."""
    return operations.value(Path(config), checked_date(date), Runner(), Record(), accept)


def query(config: str | Path, sql: str) -> pl.DataFrame:
    """One statement that only reads, over the results of all dates."""
    return with_output(Path(config), lambda output: query_frame(output.lake, sql))


def movements(
    config: str | Path,
    first: Day,
    last: Day,
    basis: str = MAIN,
    *,
    opening_basis: str | Path | None = None,
) -> pl.DataFrame:
    """Each `step` and its `amount` between two stored dates. `opening_basis` is a configuration
    whose basis the first date is to be valued on, in place of the stored one."""
    opening = Path(opening_basis) if opening_basis else None
    return periods.movements(Path(config), checked_date(first), checked_date(last), basis, opening)


def accounts(
    config: str | Path,
    first: Day,
    last: Day,
    basis: str = MAIN,
    *,
    opening_basis: str | Path | None = None,
    paid: float | None = None,
    past_service: float = 0.0,
    contributions: float = 0.0,
) -> pl.DataFrame:
    """Each `item` of the year-end accounts and its `amount`, between two stored dates."""
    opening, stated = (
        Path(opening_basis) if opening_basis else None,
        Stated(paid, past_service, contributions),
    )
    given = Path(config), checked_date(first), checked_date(last), basis, opening, stated
    return with_output(Path(config), lambda output: periods.accounts(output, *given))


@dataclass(frozen=True)
class Stored:
    """`dewitt.value(policies, basis)` gives the figures that are stored."""

    policies: pl.DataFrame
    basis: Basis


def stored(config: str | Path, date: Day | None = None, basis: str = MAIN) -> Stored:
    """The policies and a basis of a stored date, by default the latest."""

    def read(valuation: Valuation) -> Stored:
        policies = valuation.main.scan(POLICIES).drop("file", "row").collect()
        return Stored(as_given(policies, valuation.basis(MAIN), valuation.day), valuation.basis())

    return _of_stored(config, date, basis, read)


def whatif(
    config: str | Path,
    date: Day | None = None,
    basis: str = MAIN,
    *,
    where: str | None = None,
    by: str | Sequence[str] = (),
    set: Mapping[str, Any] | None = None,
    **keys: Any,
) -> pl.DataFrame:
    """The `reserve`, `changed_reserve` and `change` of a stored date, by default the latest.

    The changes are a scenario's keys, such as `interest_shift` or `derive`. Give them as arguments,
    or in `set`. `where` is a formula that limits the policies.
    """
    folder, names, keys = (
        Path(config).parent,
        [by] if isinstance(by, str) else by,
        {**(set or {}), **keys},
    )
    return _of_stored(config, date, basis, lambda on: what_if(on, folder, where, keys, names))


def contributions(
    config: str | Path,
    years: float,
    date: Day | None = None,
    basis: str = MAIN,
    *,
    growth: float = 0.0,
    asset_return: float | None = None,
) -> pl.DataFrame:
    """Each `item` of a scheme's contributions and its `amount`, with any deficit cleared in so many
    years. The payments rise by `growth` each year. The default return is the basis's interest."""
    return _of_stored(config, date, basis, lambda on: schedule(on, years, growth, asset_return))


def _of_stored(
    config: str | Path, date: Day | None, basis: str, ask: Callable[[Valuation], Answer]
) -> Answer:
    def work(output: Output) -> Answer:
        with explaining(output):
            valuation = with_detail(intact(output.lake, checked_date(date) if date else None))
            return ask(valuation.on(basis))

    return with_output(Path(config), work)


def bridge(config: str | Path, first: str, last: str, date: Day | None = None) -> pl.DataFrame:
    """Each `step` between the reserves on two bases, by default at the latest date."""

    def between(valuation: Valuation) -> pl.DataFrame:
        return steps_between(valuation, valuation.on(last))

    return _of_stored(config, date, first, between)
