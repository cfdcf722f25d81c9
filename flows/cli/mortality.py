"""The commands that measure mortality, and publish nothing."""

import sys
import textwrap
from datetime import date
from typing import Annotated

from dewitt.flows import operations
from dewitt.flows.run.record import Record
from dewitt.flows.steps.study import study_table
from dewitt.schemas.addresses import as_given
from dewitt.schemas.errors import InputError, UsageError
from dewitt.transforms.assumptions.trend import fit_trend
from dewitt.transforms.reading.configuration import for_date, read_config
from dewitt.transforms.reading.tables.history import read_history
from dewitt.transforms.report.wording import MODEL_RISK

from .arguments import Accept, ConfigFile, First, Format, Last, Picture, Today, a_date, destination
from .output import print_notice, print_rows, print_warning


def _remark(text: str, form: str) -> None:
    """Beside CSV or JSON it goes to standard error."""
    print(
        "\n" + textwrap.fill(text, 100),
        file=sys.stdout if form == "table" else sys.stderr,
    )


def study(
    config: ConfigFile,
    /,
    *,
    first: First,
    last: Last,
    day: Annotated[date | None, a_date("The extract's date, by default --to", "--date")] = None,
    accept: Accept = False,
    form: Format = "table",
) -> None:
    if not first < last <= (day or last):
        raise UsageError("--from must be before --to, and --to no later than --date.")
    record = Record()
    rows = operations.check(
        config,
        day or last,
        record,
        accept,
        lambda run: study_table(run.staged, first, last, record.findings.notices),
    )
    for notice in record.notices():
        if notice.level == "doubt" or notice.code == "uncovered":
            print_notice(notice)
    if record.rejected:
        print_warning(
            f"{record.rejected:,} rejected rows are left out. See {as_given(record.rejects_file)}"
        )
    print_rows(rows, form)
    _remark(
        "The ratios hold only if the extract keeps everyone who died in the period. The suggested "
        "multiplier is on top of the basis's own, and is never applied unasked.",
        form,
    )


def trend(
    config: ConfigFile, /, *, day: Today = None, chart: Picture = None, form: Format = "table"
) -> None:
    picture, day = destination(chart) if chart else None, day or date.today()
    settings = for_date(read_config(config), day).trend
    if settings is None:
        raise InputError(
            f"{config} has no [trend] section. Add one, as in docs/guides/longevity.md."
        )
    fit = fit_trend(read_history(settings, config.parent), settings.model)
    if picture:
        from dewitt.transforms.report import drawing, trend_charts

        drawing.save(trend_charts.fit_chart(fit), picture)
    print_rows(fit.summary(), form)
    years = f"{len(fit.years)} years from {fit.years[0]} to {fit.years[-1]}"
    _remark(f"Fitted to ages {fit.ages[0]} to {fit.ages[-1]}, and {years}. {MODEL_RISK}", form)
