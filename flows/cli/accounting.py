"""The commands that report on stored dates, and compare two of them or two bases."""

import warnings
from pathlib import Path

from dewitt.flows import library
from dewitt.schemas.addresses import as_given
from dewitt.schemas.basis import MAIN
from dewitt.schemas.basis_settings import Document
from dewitt.transforms.portfolio.accounts.reconciliation import Stated

from .arguments import Parse, Parser, add_config, add_date, add_format, add_period, day
from .output import print_facts, print_rows, print_warning


def _add_period_and_basis(parser: Parser) -> None:
    warnings.showwarning = print_warning
    add_config(parser)
    add_period(parser)
    parser.add_argument("--basis", default=MAIN, metavar="NAME", help="a named basis")
    parser.add_argument(
        "--opening-basis",
        type=Path,
        metavar="CONFIG",
        help="value the first date's policies on the basis in this file, and not on the stored one",
    )
    add_format(parser)


def movements(parser: Parser, parse: Parse) -> None:
    _add_period_and_basis(parser)
    given = vars(parse())
    form = given.pop("format")
    print_rows(library.movements(**given), form)


def _add_stated(parser: Parser) -> None:
    for flag, default, meaning in (
        ("--paid", None, "the benefits really paid, in place of those worked out"),
        ("--past-service", 0.0, "the past service cost"),
        ("--contributions", 0.0, "all that was paid into the assets"),
    ):
        parser.add_argument(flag, type=float, default=default, metavar="AMOUNT", help=meaning)


def accounts(parser: Parser, parse: Parse) -> None:
    _add_period_and_basis(parser)
    _add_stated(parser)
    given = vars(parse())
    form = given.pop("format")
    rows = library.accounts(**given)
    if form == "table":
        shown = {item: f"{x:,.{4 if item == 'discount_rate' else 2}f}" for item, x in rows.rows()}
        width = max(map(len, shown.values()))
        print_facts({item: text.rjust(width) for item, text in shown.items()})
    else:
        print_rows(rows, form)


def bridge(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    parser.add_argument("--from", dest="first", default=MAIN, metavar="NAME", help="default: main")
    parser.add_argument("--to", dest="last", required=True, metavar="NAME", help="the other basis")
    add_date(parser, latest=True)
    add_format(parser)
    given = vars(parse())
    form = given.pop("format")
    print_rows(library.bridge(**given), form)


def report(parser: Parser, parse: Parse) -> None:
    from dewitt.flows.reports import write_report

    warnings.showwarning = print_warning
    add_config(parser)
    add_date(parser, latest=True)
    parser.add_argument("--format", choices=("html", "xlsx"), default="html", help="default: html")
    parser.add_argument("--board", action="store_true", help="with no row about any one person")
    parser.add_argument(
        "--from",
        dest="first",
        type=day,
        metavar="YYYY-MM-DD",
        help="the opening date of a workbook's accounts (default: the previous date)",
    )
    _add_stated(parser)
    given = parse()
    stated, is_workbook = (
        Stated(given.paid, given.past_service, given.contributions),
        given.format == "xlsx",
    )
    if (given.board and is_workbook) or (given.first and not is_workbook):
        parser.error("--board is for html, and --from for xlsx")
    if stated != Stated() and not given.first:
        parser.error("--paid, --past-service and --contributions need --from")
    document: Document = "workbook" if is_workbook else "board_report" if given.board else "report"
    print(
        f"Wrote {as_given(write_report(given.config, given.date, document, given.first, stated))}"
    )
