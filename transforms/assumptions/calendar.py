"""The 30E/360 day count: every month has 30 days, and a 31st counts as the 30th."""

from datetime import date
from functools import lru_cache

import polars as pl

YEAR = 360
MONTH = 30


def month_number(day: pl.Expr) -> pl.Expr:
    return day.dt.year().cast(pl.Int64) * 12 + day.dt.month() - 1


def day_number(day: pl.Expr) -> pl.Expr:
    return month_number(day) * MONTH + day.dt.day().clip(upper_bound=MONTH) - 1


@lru_cache
def day_number_of(day: date) -> int:
    return int(pl.select(day_number(pl.lit(day))).item())


def add_months(day: pl.Expr, months: pl.Expr) -> pl.Expr:
    """A date beyond the end of a month is moved back to the month's last day."""
    month = month_number(day) + months
    first = pl.date(month // 12, month % 12 + 1, 1)
    return first + pl.duration(days=day.dt.day().clip(upper_bound=first.dt.days_in_month()) - 1)


def years_between(first: pl.Expr, last: pl.Expr) -> pl.Expr:
    return (day_number(last) - day_number(first)) * (1 / YEAR)


def whole_years(days: pl.Expr) -> pl.Expr:
    return days.floor().cast(pl.Int64) // YEAR


def year_last_passed(anniversary_of: pl.Expr, day: pl.Expr) -> pl.Expr:
    """The calendar year of a date's last anniversary on or before a day. Outside leap years, that
    of 29 February is on the 28th."""
    month, months_day = anniversary_of.dt.month(), anniversary_of.dt.day()
    is_due = pl.min_horizontal(months_day, day.dt.days_in_month()) <= day.dt.day()
    has_passed = (month < day.dt.month()) | ((month == day.dt.month()) & is_due)
    return day.dt.year().cast(pl.Int64) - 1 + has_passed.cast(pl.Int64)


def months_until(start: pl.Expr, day: date | pl.Expr, *, on_the_day: bool) -> pl.Expr:
    """The fewest whole months that take `start` past `day`, or onto it if `on_the_day`.

    A date beyond the end of a month is moved back to the month's last day.
    """
    when = pl.lit(day) if isinstance(day, date) else day
    pay_day = start.dt.day().clip(upper_bound=when.dt.days_in_month())
    gone = pay_day < when.dt.day() if on_the_day else pay_day <= when.dt.day()
    return month_number(when) - month_number(start) + gone.cast(pl.Int64)


def month_of(time: pl.Expr, valuation_date: date) -> pl.Expr:
    """The first day of the calendar month in which a time falls."""
    month = (time + day_number_of(valuation_date)).floor().cast(pl.Int64) // MONTH
    return pl.date(month // 12, month % 12 + 1, 1)
