"""The sum at risk: what the reserve would gain if a life died."""

from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES
from dewitt.schemas.policies import COUNT, has_life, is_dead
from dewitt.transforms.benefits.spouses import is_assumed
from dewitt.transforms.portfolio.comparison.movements import on_old_basis
from dewitt.transforms.portfolio.comparison.roll_forward import Period

from .owed import MAY_PAY_ON_DEATH, owed

# Of the policies that outlive a death, so many of the largest are valued, and as many of the rest.
SAMPLE = 2000


def with_sums_at_risk(
    exposures: pl.DataFrame, alive: pl.DataFrame, values: pl.Series, period: Period
) -> pl.DataFrame:
    """`alive` has the policies at the period's end, had nobody died or left, and `values` their
    EPV where that is known. The sum is for one life of a `count`."""
    if exposures.is_empty():
        return exposures
    # Only those who were exposed are valued.
    exposed = exposures["row"].unique().sort()
    alive, values, places = alive[exposed], values[exposed], exposed.search_sorted(exposures["row"])
    basis, day = period.basis, period.end
    has_more = has_life("_2") | (pl.col("guarantee_years") > 0) | MAY_PAY_ON_DEATH
    goes_on = alive.select(has_more | pl.lit(is_assumed(alive, basis, day))).to_series()
    by_size = (goes_on & values.is_not_null()).arg_true()
    by_size = by_size.gather(values[by_size].arg_sort(descending=True))
    rest = by_size[SAMPLE:]
    sample = rest.gather_every(len(rest) // SAMPLE + 1)
    rows = pl.concat([by_size[:SAMPLE], sample, values.is_null().arg_true()]).sort()
    some, counts = alive[rows], alive.select(COUNT).to_series()
    if values.null_count():
        unknown = values.is_null().arg_true()
        values = values.clone().scatter(unknown, on_old_basis(alive[unknown], period))
    found = {}
    for life, name in LIFE_NAMES.items():
        at_risk = values * 0.0 if life else values.clone()
        if len(own := rows.filter(some.select(has_life(life)).to_series())):
            at_risk.scatter(own, values[own] - _after_death(alive[own], life, period))
        if len(sample) < len(rest):
            squares = (each[sample].to_numpy() ** 2 for each in (at_risk, values))
            share = (next(squares).sum() / (next(squares).sum() or 1)) ** 0.5
            others = rest.filter(~rest.is_in(sample.implode())).sort()
            at_risk.scatter(others, values[others] * share)
        found[name] = (at_risk / counts).gather(places)
    is_first = exposures["life"] == LIFE_NAMES[""]
    return exposures.with_columns(at_risk=found["first"].zip_with(is_first, found["second"]))


def _after_death(policies: pl.DataFrame, life: str, period: Period) -> pl.Series:
    """The value, with any sum that the death sets off."""
    dead = policies.with_columns(
        pl.col(f"death_date{life}").fill_null(period.end),
        is_spouse_kept=True,
        suspended_from=pl.lit(None, pl.Date),
        amount_date=pl.lit(period.end),
    )
    # The second life's death sets off a sum only if it is the last.
    claims = dead.select(pl.when(is_dead("", period.end)).then(pl.all()))
    basis = replace(period.next_basis, due_on_valuation_date="unpaid")
    return on_old_basis(dead, period) + owed(claims, basis, period.end)["value"]
