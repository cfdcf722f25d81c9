"""Terms and guarantees that are, or are meant to be, whole numbers of payment periods."""

import polars as pl

DURATIONS = ("term_years", "guarantee_years")
# One decimal cannot tell one month from the next. Past six, a single-precision number is noise.
_DECIMALS = range(2, 7)

_PER_YEAR = pl.col("frequency").cast(pl.Float64, strict=False)


def has_part_period(name: str) -> pl.Expr:
    periods = pl.col(name) * _PER_YEAR
    return ((periods - periods.round()).abs() > 1e-9).fill_null(False)


def as_whole_periods(name: str) -> pl.Expr:
    """7.416667 years is 89 months, and so are 7.42 and 7.41: rounded or cut, to their digits."""
    years = pl.col(name)
    whole = (years * _PER_YEAR).round() / _PER_YEAR
    last_digit = pl.coalesce(
        *(pl.when(years.round(digits) == years).then(10.0**-digits) for digits in _DECIMALS),
        10.0 ** -_DECIMALS[-1],
    )
    close = ((years - whole) / last_digit).is_between(-1, 0.5 + 1e-6)
    rounded = has_part_period(name) & close & (years.round(1) != years) & (whole > 0)
    return pl.when(rounded).then(whole).otherwise(years).alias(name)
