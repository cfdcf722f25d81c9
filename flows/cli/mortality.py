"""The commands that measure mortality, and publish nothing."""

import argparse
import sys
import textwrap

from dewitt.flows import operations
from dewitt.flows.run.record import Record
from dewitt.flows.steps.study import study_table
from dewitt.schemas.addresses import as_given
from dewitt.schemas.errors import InputError
from dewitt.transforms.assumptions.trend import fit_trend
from dewitt.transforms.reading.configuration import for_date, read_config
from dewitt.transforms.reading.tables.history import read_history
from dewitt.transforms.report.wording import MODEL_RISK

from .arguments import (
    Parse,
    Parser,
    add_accept,
    add_config,
    add_date,
    add_format,
    add_period,
    day,
    destination,
)
from .output import print_notice, print_rows, print_warning


def _remark(text: str, arguments: argparse.Namespace) -> None:
    """Beside CSV or JSON it goes to standard error."""
    print(
        "\n" + textwrap.fill(text, 100),
        file=sys.stdout if arguments.format == "table" else sys.stderr,
    )


def study(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    add_period(parser)
    parser.add_argument(
        "--date", type=day, metavar="YYYY-MM-DD", help="the extract's (default: --to)"
    )
    add_accept(parser)
    add_format(parser)
    arguments, record = parse(), Record()
    first, last = arguments.first, arguments.last
    if not first < last <= (arguments.date or last):
        parser.error("--from must be before --to, and --to no later than --date")
    rows = operations.check(
        arguments.config,
        arguments.date or last,
        record,
        arguments.accept,
        lambda run: study_table(run.staged, first, last, record.findings.notices),
    )
    for notice in record.notices():
        if notice.level == "doubt" or notice.code == "uncovered":
            print_notice(notice)
    if record.rejected:
        print_warning(
            f"{record.rejected:,} rejected rows are left out. See {as_given(record.rejects_file)}"
        )
    print_rows(rows, arguments.format)
    _remark(
        "The ratios hold only if the extract keeps everyone who died in the period. The suggested "
        "multiplier is on top of the basis's own, and is never applied unasked.",
        arguments,
    )


def trend(parser: Parser, parse: Parse) -> None:
    add_config(parser)
    add_date(parser)
    parser.add_argument(
        "--chart", type=destination, metavar="FILE", help="draw the fit as .svg or .png"
    )
    add_format(parser)
    arguments = parse()
    settings = for_date(read_config(arguments.config), arguments.date).trend
    if settings is None:
        raise InputError(
            f"{arguments.config} has no [trend] section. Add one, as in docs/guides/longevity.md."
        )
    fit = fit_trend(read_history(settings, arguments.config.parent), settings.model)
    if arguments.chart:
        from dewitt.transforms.report import drawing, trend_charts

        drawing.save(trend_charts.fit_chart(fit), arguments.chart)
    print_rows(fit.summary(), arguments.format)
    years = f"{len(fit.years)} years from {fit.years[0]} to {fit.years[-1]}"
    _remark(f"Fitted to ages {fit.ages[0]} to {fit.ages[-1]}, and {years}. {MODEL_RISK}", arguments)
