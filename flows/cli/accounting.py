"""The commands that report on stored dates, and compare two of them or two bases."""

import tomllib
import warnings
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from cyclopts import Parameter

from dewitt.flows import library
from dewitt.schemas.addresses import as_given
from dewitt.schemas.basis import MAIN
from dewitt.schemas.basis_settings import Document
from dewitt.schemas.errors import UsageError
from dewitt.transforms.portfolio.accounts.reconciliation import Stated

from .arguments import (
    BasisName,
    ConfigFile,
    First,
    Format,
    Last,
    Latest,
    a_date,
    keys_and_values,
)
from .output import print_facts, print_rows, print_warning

OpeningBasis = Annotated[
    Path | None,
    Parameter(help="A configuration on whose basis to value the first date, in place of its own."),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Amounts:
    paid: float | None = None
    """The benefits really paid, in place of those worked out."""
    past_service: float = 0.0
    """The past service cost."""
    contributions: float = 0.0
    """All that was paid into the assets."""


NO_AMOUNTS = Amounts()


def movements(
    config: ConfigFile,
    /,
    *,
    first: First,
    last: Last,
    basis: BasisName = MAIN,
    opening_basis: OpeningBasis = None,
    form: Format = "table",
) -> None:
    warnings.showwarning = print_warning
    print_rows(library.movements(config, first, last, basis, opening_basis=opening_basis), form)


def accounts(
    config: ConfigFile,
    /,
    *,
    first: First,
    last: Last,
    basis: BasisName = MAIN,
    opening_basis: OpeningBasis = None,
    amounts: Amounts = NO_AMOUNTS,
    form: Format = "table",
) -> None:
    warnings.showwarning = print_warning
    rows = library.accounts(
        config, first, last, basis, opening_basis=opening_basis, **asdict(amounts)
    )
    _print_items(rows, form)


def _print_items(rows: pl.DataFrame, form: str) -> None:
    if form != "table":
        print_rows(rows, form)
        return
    shown = {
        item: "n/a" if amount is None else f"{amount:,.{4 if item.endswith('_rate') else 2}f}"
        for item, amount in rows.rows()
    }
    width = max(map(len, shown.values()))
    print_facts({item: text.rjust(width) for item, text in shown.items()})


def contributions(
    config: ConfigFile,
    /,
    *,
    years: Annotated[float, Parameter(help="In which to clear any deficit.")],
    day: Latest = None,
    basis: BasisName = MAIN,
    growth: Annotated[float, Parameter(help="The yearly rise in the payments.")] = 0.0,
    rate: Annotated[
        float | None,
        Parameter(name="--return", help="On the assets. The default is the basis's interest."),
    ] = None,
    form: Format = "table",
) -> None:
    _print_items(
        library.contributions(config, years, day, basis, growth=growth, asset_return=rate), form
    )


def bridge(
    config: ConfigFile,
    /,
    *,
    first: Annotated[str, Parameter(name="--from", help="The basis to start from.")] = MAIN,
    last: Annotated[str, Parameter(name="--to", help="The other basis.")],
    day: Latest = None,
    form: Format = "table",
) -> None:
    print_rows(library.bridge(config, first, last, day), form)


def whatif(
    config: ConfigFile,
    /,
    *,
    day: Latest = None,
    basis: BasisName = MAIN,
    where: Annotated[str | None, Parameter(help="A formula that limits the policies.")] = None,
    keys: Annotated[
        list[str] | None,
        Parameter(name="--set", help="KEY=VALUE of a scenario, such as interest_shift=0.005."),
    ] = None,
    derive: Annotated[list[str] | None, Parameter(help="COLUMN=FORMULA.")] = None,
    by: Annotated[list[str] | None, Parameter(help="A column to total by.")] = None,
    form: Format = "table",
) -> None:
    warnings.showwarning = print_warning
    changes: dict[str, Any] = {"derive": keys_and_values(derive or ())}
    for key, text in keys_and_values(keys or ()).items():
        *sections, last = key.split(".")
        within = changes
        for section in sections:
            within = within.setdefault(section, {})
        try:
            within[last] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            # A file's name or a formula needs no quotes.
            within[last] = text
    print_rows(library.whatif(config, day, basis, where=where, by=by or (), set=changes), form)


def report(
    config: ConfigFile,
    /,
    *,
    day: Latest = None,
    form: Annotated[Literal["html", "xlsx"], Parameter(name="--format")] = "html",
    board: Annotated[bool, Parameter(help="With no figure of a few people.")] = False,
    first: Annotated[
        date | None, a_date("The opening date of a workbook's accounts", "--from")
    ] = None,
    amounts: Amounts = NO_AMOUNTS,
) -> None:
    from dewitt.flows.reports import write_report

    warnings.showwarning = print_warning
    is_workbook = form == "xlsx"
    if (board and is_workbook) or (first and not is_workbook):
        raise UsageError("--board is for html, and --from for xlsx.")
    if amounts != NO_AMOUNTS and not first:
        raise UsageError("--paid, --past-service and --contributions need --from.")
    document: Document = "workbook" if is_workbook else "board_report" if board else "report"
    path = write_report(config, day, document, first, Stated(**asdict(amounts)))
    print(f"Wrote {as_given(path)}")
