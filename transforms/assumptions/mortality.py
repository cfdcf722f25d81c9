"""The yearly death rates ahead of a life, and whether its table covers it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, reduce

import polars as pl

from dewitt.schemas.basis import (
    MAX_POPULATIONS,
    Basis,
    Departure,
    ImprovementScale,
    Mortality,
    MortalityTable,
)

from .arithmetic import look_up, ratio
from .calendar import whole_years

# Lives that agree on these meet the same rates, but for their own multiplier.
# Validation keeps each within a range of this size.
PATH = {
    "entry": 1024,
    "table_age": 512,
    "selection_age": 1024,
    "birth_year": 1024,
    "year": 1024,
    "years_to_start": 256,
    "widowed": 2,
    "population": MAX_POPULATIONS + 1,
}
# The same as one number, which is quicker to group by.
PATH_NUMBER = reduce(
    lambda number, part: number * PATH[part] + pl.col(part), PATH, pl.lit(0, pl.Int64)
)


def path_of(life: str) -> dict[str, pl.Expr]:
    age = whole_years(pl.col(f"age{life}"))
    return {
        "entry": pl.col(f"entry{life}"),
        "table_age": age + pl.col(f"rating{life}"),
        "selection_age": pl.col(f"selection_age{life}") + pl.col(f"rating{life}"),
        "birth_year": pl.col(f"birth_year{life}"),
        "year": pl.col(f"birth_year{life}") + age,
        "years_to_start": (pl.col(f"age_at_start{life}") - age).clip(lower_bound=0),
        "widowed": pl.col(f"widowed{life}").cast(pl.Int64),
        "population": pl.col(f"population{life}"),
    }


def rates_ahead(paths: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """For each numbered `path`, every year of age to the table's end, in order.

    `qx` is the table's rate, null where it has none. `factor` is what multiplies it.
    """
    parts: list[pl.DataFrame] = []
    for position, entry, widowed in _kinds_of_life(basis):
        last_age = int(entry.table.rates.select(pl.max("age")).item()) + 1
        years = (
            paths.filter(entry=position, widowed=widowed)
            .with_columns(
                ahead=pl.int_ranges((last_age + 1 - pl.col("table_age")).clip(lower_bound=1))
            )
            .explode("ahead", empty_as_null=False)
            .with_columns(
                age=pl.col("table_age") + pl.col("ahead"), year=pl.col("year") + pl.col("ahead")
            )
        )
        if years.height or not parts:
            parts.append(_rates_of(years, entry))
    rates = pl.concat(parts).sort("path", "ahead")
    return (
        rates.with_columns(pl.col("factor") * _multiplier(basis.departure))
        if basis.departure
        else rates
    )


def _multiplier(departure: Departure) -> pl.Expr:
    _, ages, years = departure.multipliers.shape
    age, ahead = (
        pl.col("age").clip(0, ages - 1),
        (pl.col("year") - departure.year).clip(0, years - 1),
    )
    return look_up(
        pl.Series(departure.multipliers.ravel()),
        (pl.col("population") * ages + age) * years + ahead,
    )


def _kinds_of_life(basis: Basis) -> Iterator[tuple[int, Mortality, int]]:
    """Each entry's position, its rates, and whether they are for the widowed."""
    for position, entry in enumerate(basis.mortality):
        yield position, entry, 0
        if basis.has_widowed_rates:
            yield position, replace(entry.widowed or entry, before_start=entry.before_start), 1


def last_widowed_age(life: str, basis: Basis) -> pl.Expr:
    """The last age that the life's table for the widowed has a rate for, its closing one
    included."""
    tables = ((entry.widowed or entry).table.rates for entry in basis.mortality)
    last = (rates.sort("age", "qx").select("age", "qx").row(-1) for rates in tables)
    return look_up(pl.Series([age + (qx < 1) for age, qx in last]), pl.col(f"entry{life}"))


def _rates_of(years: pl.DataFrame, entry: Mortality) -> pl.DataFrame:
    names = ("path", "ahead", "age", "qx", "factor", "year", "population")
    own = _with_factors(_with_table_rates(years, entry.table, closed=True), entry)
    if entry.before_start is None:
        return own.select(names)
    too_young = pl.col("qx").is_null() & (pl.col("age") < entry.table.rates["age"].max())
    early = own.filter((pl.col("ahead") < pl.col("years_to_start")) | too_young)
    early = _with_table_rates(early.select(years.columns), entry.before_start.table, closed=False)
    early = _with_factors(early.drop_nulls("qx"), entry.before_start)
    return pl.concat([early.select(names), own.join(early, names[:2], "anti").select(names)])


def _with_table_rates(years: pl.DataFrame, table: MortalityTable, closed: bool) -> pl.DataFrame:
    by = table.by
    is_last = pl.col("age") == (pl.max("age").over(by) if by else pl.max("age"))
    closing = table.rates.filter(is_last & (pl.col("qx") < 1)).with_columns(
        pl.col("age") + 1, qx=1.0
    )
    keys = [_nearest(table.rates, "year") if name == "year" else pl.col(name) for name in by]
    rates = pl.concat([table.rates, closing]) if closed else table.rates
    years = years.join(rates, left_on=[*keys, "age"], right_on=[*by, "age"], how="left")
    if table.select is None:
        return years
    return (
        years.with_columns(duration=pl.col("age") - pl.col("selection_age"))
        .join(table.select, on=["selection_age", "duration"], how="left", suffix="_select")
        .with_columns(qx=pl.coalesce("qx_select", "qx"))
    )


def _with_factors(years: pl.DataFrame, entry: Mortality) -> pl.DataFrame:
    years, qx = _with_improvement(years, entry), pl.col("qx")
    if entry.decimals is not None:
        # The excess makes a half go up though a float falls just short of it.
        units = (qx * pl.col("factor") * 10**entry.decimals * (1 + 1e-14) + 0.5).floor()
        rounded = ratio(units, 10**entry.decimals).clip(upper_bound=1)
        years = years.with_columns(qx=pl.when(qx == 1).then(qx).otherwise(rounded), factor=1.0)
    return years.with_columns(pl.col("factor") * entry.multiplier)


def _with_improvement(years: pl.DataFrame, entry: Mortality) -> pl.DataFrame:
    if entry.improvement is None or entry.base_year is None or years.is_empty():
        return years.with_columns(factor=pl.lit(1.0))
    earliest, latest = years.select(low=pl.min("year"), high=pl.max("year")).row(0)
    # Whole centuries, so that batches can share the result.
    factors = _factors(
        entry.improvement, entry.base_year, earliest // 100 * 100, latest // 100 * 100 + 99
    )
    scale_age = _nearest(entry.improvement.rates, "age")
    return years.with_columns(scale_age=scale_age).join(factors, on=["scale_age", "year"])


def _nearest(scale: pl.DataFrame, name: str) -> pl.Expr:
    return pl.col(name).clip(*scale.select(low=pl.min(name), high=pl.max(name)).row(0))


@lru_cache(maxsize=32)
def _factors(improvement: ImprovementScale, base: int, earliest: int, latest: int) -> pl.DataFrame:
    """What improvement makes of a rate of the base year, for each `scale_age` and `year`."""
    scale = improvement.rates
    if "year" not in scale.columns:
        scale = scale.with_columns(year=pl.lit(base, pl.Int64))
    span = pl.select(year=pl.int_range(min(earliest, base), max(latest, base) + 1))
    kept = 1 - pl.col("rate")
    since_base = pl.when(pl.col("year") > base).then(kept).otherwise(1.0).cum_prod()
    until_base = pl.when(pl.col("year") <= base).then(kept).otherwise(1.0).cum_prod(reverse=True)
    factor = ratio(since_base, until_base.shift(-1, fill_value=1.0)).over("age")
    return (
        scale.select(pl.col("age").unique())
        .join(span, how="cross")
        .with_columns(scale_year=_nearest(scale, "year"))
        .join(scale.rename({"year": "scale_year"}), on=["age", "scale_year"])
        .sort("age", "year")
        .select("year", scale_age="age", factor=factor)
    )


def is_covered(terms: pl.DataFrame, life: str, basis: Basis) -> pl.Series:
    """Whether the life's table has a rate for each year from now until death is certain."""
    lives = terms.select(**path_of(life)).with_columns(path=PATH_NUMBER)
    paths = lives.unique("path").drop_nulls()
    tables = (entry.changed(lambda own: Mortality(own.table)) for entry in basis.mortality)
    basis = replace(basis, mortality=tuple(tables))
    certain_death = (pl.col("qx") == 1).fill_null(False)
    gap = pl.col("qx").is_null()
    covered = (
        rates_ahead(paths, basis)
        .filter(certain_death | gap)
        .group_by("path")
        .agg(covered=certain_death.first())
    )
    joined = lives.select("path").join(covered, on="path", how="left", maintain_order="left")
    return joined["covered"].fill_null(False)


def period_expectancy(rates: pl.Series) -> pl.Series:
    """At each age of a table as it stands, with uniform deaths and the usual closing rate."""
    later, expectancies = 0.5, []
    for rate in rates.reverse():
        later = rate / 2 + (1 - rate) * (1 + later)
        expectancies.append(later)
    return pl.Series(expectancies).reverse()
