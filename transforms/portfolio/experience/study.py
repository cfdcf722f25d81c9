"""Actual against expected deaths, from one extract that has the dead too."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import (
    COUNT,
    HAS_LEFT,
    IS_INCREASING,
    has_life,
    last_death,
    survivors_pension,
)
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years
from dewitt.transforms.assumptions.mortality import is_covered
from dewitt.transforms.assumptions.survival import survival_over
from dewitt.transforms.benefits.amount_date import increased
from dewitt.transforms.benefits.description import terms_of
from dewitt.transforms.benefits.increases import increase_dates, increases_made
from dewitt.transforms.benefits.members import term_years
from dewitt.transforms.portfolio.sql.queries import sums_by

from .exposures import BAND, age_band

# Under names that no column of the user's has.
_PERSON, _EXPOSED = pl.col("#person"), pl.col("#exposed").struct
_BEGINS, _ENDS = pl.col("begins"), pl.col("ends")
COLUMNS = (
    "sex",
    "age_band",
    "exposure",
    "actual_deaths",
    "expected_deaths",
    "deaths_ratio",
    "deaths_ratio_low",
    "deaths_ratio_high",
    "amount_ratio",
    "amount_ratio_low",
    "amount_ratio_high",
    "credibility",
    "suggested_multiplier",
)


def exposed(policies: pl.LazyFrame, life: str, first: date, last: date) -> pl.DataFrame:
    """The policies of the first or second lives who were exposed, in order of a number for each
    person. Each has when the person's exposure `begins` and `ends`, and whether it ends as the
    person `dies`. With no start date, it begins on the `first` day.

    The office would not hear of a death after the last of the person's terms, or after an exit.
    """
    person = ["life_id", pl.when(pl.col("life_id").is_null()).then("policy_id")]
    ends, death = _last_time(first), _time(f"death_date{life}", first)
    if life:
        # Nor would it hear of a spouse who may not exist, or who has outlived all interest.
        person += ["birth_date_2", "age_2"]
        policies = policies.filter(has_life(life), pl.col("spouse_probability").fill_null(1) == 1)
        unpaid = pl.when(survivors_pension() == 0).then(_time("death_date", first))
        ends = pl.min_horizontal(ends, unpaid)
    term_ends, death = ends.max().over(_PERSON), death.min().over(_PERSON)
    on_risk = pl.max_horizontal(_time("start_date", first), _time("issue_date", first))
    in_period = pl.col(f"death_date{life}").min().over(_PERSON) <= last
    return (
        policies.with_row_index("#person")
        .with_columns(_PERSON.first().over(person))
        .with_columns(pl.col("start_date").fill_null(first))
        .sort(_PERSON, "start_date", maintain_order=True)
        .with_columns(
            pl.struct(
                begins=on_risk.min().over(_PERSON).clip(lower_bound=0),
                ends=pl.min_horizontal(
                    death, term_ends, day_number_of(last) - day_number_of(first)
                ),
                dies=(death <= term_ends) & in_period & ~HAS_LEFT.all().over(_PERSON),
            ).alias("#exposed"),
        )
        .filter(_EXPOSED["begins"] < _EXPOSED["ends"])
        .collect()
    )


def in_parts(policies: pl.DataFrame, size: int) -> list[pl.DataFrame]:
    """Of the `exposed`, with each person's in one part."""
    return policies.with_columns((_PERSON // size).alias("#part")).partition_by("#part")


def _time(column: str, first: date) -> pl.Expr:
    return (day_number(pl.col(column)) - day_number_of(first)).cast(pl.Float64)


def _last_time(first: date) -> pl.Expr:
    """At which a policy's term ends, or it leaves."""
    term_ends = _time("start_date", first) + (term_years(first) * YEAR).round(7)
    return pl.min_horizontal(term_ends, _time("exit_date", first), float("inf"))


def exposures(
    policies: pl.DataFrame, life: str, basis: Basis, day: date, first: date
) -> pl.DataFrame:
    """A row for each stretch of a life with one pension, in one age band, married or widowed. Times
    run from `first`. A life is `covered` if its table has rates for all of its stretches."""
    basis, other = (
        replace(basis, age_basis="exact", spouses=(), expenses=(), commutation=()),
        "" if life else "_2",
    )
    alive = policies.with_columns(
        pl.lit(None, pl.Date).alias(name) for name in ("death_date", "death_date_2", "exit_date")
    )
    terms = terms_of(alive, basis, day)
    for file, row in policies.filter(terms[f"entry{life}"].is_null()).select("file", "row").rows():
        raise InputError(
            f"{file}, row {row}: no mortality entry matches; fill in the value, or add one."
        )
    elapsed = day_number_of(day) - day_number_of(first)
    times = policies.select(
        _PERSON,
        _EXPOSED.unnest(),
        policy=pl.int_range(pl.len()),
        age=terms[f"age{life}"] - elapsed,
        bereaved=_time(f"death_date{other}", first),
        start=_time("start_date", first),
        stop=_last_time(first),
        first_increase=pl.when(IS_INCREASING).then(
            increase_dates(terms, basis, day)["time"] + elapsed
        ),
    )
    stretches = _stretches(times)
    people = times.filter(_PERSON.is_first_distinct()).select(
        _PERSON, "policy", "age", "bereaved", "dies"
    )
    rows = stretches.join(people, "#person", maintain_order="left")
    age, days = rows["age"] + rows["begins"], rows["ends"] - rows["begins"]
    widowed = (rows["bereaved"] <= rows["begins"]).fill_null(False) & basis.has_widowed_rates
    then = terms[rows["policy"]].with_columns(
        age.alias(f"age{life}"),
        widowed.alias(f"widowed{life}"),
        pl.lit(False).alias(f"alive{other}"),
    )
    survives = survival_over(then, basis, days)[f"alive{life}"].fill_nan(0.0)
    dies = rows.select(pl.col("dies").fill_null(False) & _PERSON.is_last_distinct()).to_series()
    return (
        policies.select("file", "row", "count", _PERSON, sex=f"sex{life}")[rows["policy"]]
        .with_columns(
            pl.col("sex").fill_null("unknown"),
            amount=_pensions(stretches, times, policies, life, basis, day),
            age_band=age_band(whole_years(pl.lit(age).round(7)) // BAND * BAND),
            exposure=COUNT * (days / YEAR),
            died=COUNT * dies,
            expected=COUNT * -survives.log(),
            covered=is_covered(then, life, basis) & (survives > 0),
        )
        .with_columns(pl.col("covered").all().over(_PERSON))
    )


def _stretches(times: pl.DataFrame) -> pl.DataFrame:
    """Each person's exposure, cut wherever the age band, the marriage or a pension changes."""

    def every(first: pl.Expr, step: int) -> pl.DataFrame:
        numbers = (((time - first) // step).cast(pl.Int64) + 1 for time in (_BEGINS, _ENDS))
        rows = times.with_columns(number=pl.int_ranges(*numbers))
        rows = rows.explode("number", empty_as_null=False)
        return rows.with_columns(cut=first + step * pl.col("number"))

    cuts = [times.with_columns(cut=name) for name in ("begins", "bereaved", "start", "stop")]
    cuts += [every(-pl.col("age"), BAND * YEAR), every(pl.col("first_increase"), YEAR)]
    return (
        pl.concat(
            rows.select(_PERSON, _BEGINS, _ENDS, pl.col("cut").cast(pl.Float64)) for rows in cuts
        )
        .filter(pl.col("cut").is_between(_BEGINS, _ENDS, "left"))
        .select(_PERSON, _ENDS, begins="cut")
        .unique()
        .sort(_PERSON, _BEGINS)
        .with_columns(
            ends=pl.when(_PERSON.shift(-1) == _PERSON).then(_BEGINS.shift(-1)).otherwise(_ENDS)
        )
    )


def _pensions(
    stretches: pl.DataFrame,
    times: pl.DataFrame,
    policies: pl.DataFrame,
    life: str,
    basis: Basis,
    day: date,
) -> pl.Series:
    """For each stretch, what the person's policies then paid, or would have paid a survivor."""
    running = (
        stretches.with_row_index("stretch")
        .join(times.drop("begins", "ends"), "#person", maintain_order="left_right")
        .filter(_BEGINS.is_between("start", "stop", "left"))
    )
    made = running.select((_BEGINS - pl.col("first_increase")) // YEAR + 1).to_series()
    # Once nobody is left to pay, an amount stays as it was unless the extract says otherwise.
    made_then = increases_made(basis, pl.coalesce("amount_date", last_death(day), pl.lit(day)), day)
    held = policies[running["policy"]]
    amount = increased(
        held, basis, day, made_then, pl.lit(made.clip(0).cast(pl.Int64).fill_null(0))
    )
    share = ratio(survivors_pension(), pl.col("annual_amount")).fill_nan(0.0) if life else 1.0
    sums = sums_by(held.select(running["stretch"], amount=pl.lit(amount) * share), ["stretch"])
    return pl.zeros(stretches.height, eager=True).scatter(sums["stretch"], sums["amount"])
