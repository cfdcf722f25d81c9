"""Dates as people and spreadsheets write them."""

from datetime import date

import polars as pl

from .evidence import CONVINCING

DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"

_TIME = r"[ T]+[0-9]{1,2}:[0-9]{2}(?::[0-9.]+)? ?(?i:[ap]m|z|[-+][0-9:]+)?$"
_YEAR_LAST = r"^([0-9]{1,2})[-/. ]+([0-9]{1,2})[-/. ]+([0-9]{4})$"
_SHORT_YEAR = r"^[0-9]{1,2}[-/. ]*(?:[-/.][0-9]{1,2}[-/.]|[A-Za-z]{3,9}[-/. ]*)[0-9]{2}$"
# Day number 0 in a spreadsheet, and in one made on an old Mac.
EPOCH_1900, EPOCH_1904 = date(1899, 12, 30), date(1904, 1, 1)


def _without_time(text: pl.Expr) -> pl.Expr:
    return text.str.replace(_TIME, "")


def _as(text: pl.Expr, form: str) -> pl.Expr:
    return text.str.to_date(form, strict=False, cache=False)


def has_short_year(text: pl.Expr) -> pl.Expr:
    return _without_time(text).str.contains(_SHORT_YEAR)


def iso_date(text: pl.Expr) -> pl.Expr:
    day = _as(text, "%Y-%m-%d")
    return pl.when(day >= date(1000, 1, 1)).then(day)


def _year_last(text: pl.Expr, order: str) -> pl.Expr:
    text = _without_time(text)
    return pl.when(text.str.contains(_YEAR_LAST)).then(
        _as(text.str.replace(_YEAR_LAST, "${1}/${2}/${3}"), order)
    )


def readings(text: pl.Expr) -> dict[str, pl.Expr]:
    """Whether a cell can be read in each order. One such as 01/01/1950 says nothing."""
    first, second = (_year_last(text, order) for order in (DAY_FIRST, MONTH_FIRST))
    differ = first.ne_missing(second)
    return {DAY_FIRST: differ & first.is_not_null(), MONTH_FIRST: differ & second.is_not_null()}


def _day_number(text: pl.Expr) -> pl.Expr:
    number = text.str.extract(r"^([0-9]{4,5})(?:\.[0-9]+)?$").cast(pl.Int64)
    # A bare year would otherwise pass for a day in 1905.
    return pl.when(~number.is_between(1850, 2200)).then(number)


def is_day_number(text: pl.Expr) -> pl.Expr:
    return _day_number(text).is_not_null()


def day_numbers_are_dates(day_numbers: int, cells: int) -> bool:
    """A few numbers among written dates are slips of the hand."""
    return day_numbers == cells or day_numbers >= max(2, min(cells / 2, CONVINCING))


def parse_date(
    text: pl.Expr, form: str, century_start: int | None = None, epoch: date | None = None
) -> pl.Expr:
    """Null where the text is no date. `form` is tried first, then the unambiguous ways.

    With an `epoch`, a number counts the days from it.
    """
    bare = _without_time(text)
    stated = pl.coalesce(_as(text, form), _as(bare, form))
    if "%y" in form and century_start is not None:
        year = century_start + (stated.dt.year() - century_start) % 100
        stated = _as(pl.format("{}-{}", year, stated.dt.to_string("%m-%d")), "%Y-%m-%d")
    order = MONTH_FIRST if 0 <= form.find("%m") < form.find("%d") else DAY_FIRST
    named = (
        bare.str.replace(r"(?i)([0-9])(?:st|nd|rd|th)\b", "${1}")
        .str.replace(r"^([A-Za-z]+)[-. ]+([0-9]{1,2})[-, ]+([0-9]{4})$", "${2} ${1} ${3}")
        .str.replace(
            r"^([0-9]{1,2})[-/. ]*([A-Za-z]{3})[a-zA-Z]*[-/., ]*([0-9]{4})$", "${1} ${2} ${3}"
        )
    )
    compact = r"^([0-9]{4})([0-9]{2})([0-9]{2})$"
    year_first = bare.str.replace(compact, "${1}-${2}-${3}").str.replace_all("[/.]", "-")
    day = pl.coalesce(
        pl.when(stated >= date(1000, 1, 1)).then(stated),
        iso_date(year_first),
        _year_last(bare, order),
        _as(named, "%d %b %Y"),
        pl.lit(epoch, pl.Date) + pl.duration(days=_day_number(bare)),
    )
    return pl.when(day >= date(1000, 1, 1)).then(day)
