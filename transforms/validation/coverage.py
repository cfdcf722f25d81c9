"""Living people whom the basis cannot value."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis, MortalityTable
from dewitt.schemas.policy_rules import IS_PAID_CONTINUOUSLY, NOT_CONTINUOUS
from dewitt.transforms.assumptions.mortality import is_covered, last_widowed_ages, path_of
from dewitt.transforms.assumptions.survival import is_dependent
from dewitt.transforms.benefits.lives import NO_POPULATION, life_terms
from dewitt.transforms.benefits.spouses import with_second_lives


def coverage_faults(policies: pl.DataFrame, basis: Basis, valuation_date: date) -> pl.DataFrame:
    """`position` in the frame, `field` and `reason` of each life with no rates."""
    extents = pl.Series([_extent(entry.table) for entry in basis.mortality])
    faults, policies = [], with_second_lives(policies, basis, valuation_date)
    matched = dict.fromkeys(name for when in basis.conditions["mortality"] for name in when)
    for life in LIVES:
        fields = [key + life if key == "sex" else key for key in matched] or [f"age{life}"]
        unmatched = pl.col(f"entry{life}").is_null()
        living = (
            policies.lazy()
            .select(
                *life_terms(life, basis, valuation_date, policies),
                position=pl.int_range(pl.len(), dtype=pl.UInt32),
                by_age=pl.col(f"birth_date{life}").is_null(),
            )
            .collect(engine="in-memory")
            .filter(f"alive{life}")
        )
        faults.append(
            living.filter(~is_covered(living, life, basis)).select(
                "position",
                field=pl.when(unmatched)
                .then(pl.lit(", ".join(fields)))
                .when("by_age")
                .then(pl.lit(f"age{life}"))
                .otherwise(pl.lit(f"birth_date{life}")),
                reason=pl.when(unmatched)
                .then(
                    pl.lit("no mortality entry matches; fill in the value, or add an entry for it")
                )
                .otherwise(
                    pl.format(
                        "the age, with any rating, is not covered by {}; "
                        "correct the age, record the death, or use a table that covers it",
                        pl.lit(extents).gather(path_of(life)["entry"]),
                    )
                ),
            )
        )
        if basis.populations:
            chosen_by = dict.fromkeys(
                key + life * (key == "sex") for when in basis.populations for key in when
            )
            faults.append(
                living.filter(pl.col(f"population{life}") == NO_POPULATION).select(
                    "position",
                    field=pl.lit(", ".join(chosen_by)),
                    reason=pl.lit(
                        "no population of [trend] matches; fill in the value, or add one for it"
                    ),
                )
            )
    if basis.has_widowed_rates:
        faults += _widowed_faults(policies, basis, valuation_date)
    return pl.concat(faults)


def _widowed_faults(policies: pl.DataFrame, basis: Basis, day: date) -> list[pl.DataFrame]:
    terms = (term for life in LIVES for term in life_terms(life, basis, day, policies))
    couples = policies.select(*terms, "frequency", position=pl.int_range(pl.len(), dtype=pl.UInt32))
    couples = couples.filter(
        is_dependent(basis), pl.all_horizontal(pl.col("entry", "entry_2").is_not_null())
    )
    faults = [
        (
            couples.filter(IS_PAID_CONTINUOUSLY),
            "frequency",
            f"a couple with a table for the widowed, {NOT_CONTINUOUS}",
        )
    ]
    for life in LIVES:
        # Past the end of that table, nobody outlives the month.
        last = pl.lit(last_widowed_ages(basis)).gather(path_of(life)["entry"])
        own = couples.filter(path_of(life)["table_age"] <= last).with_columns(
            pl.lit(True).alias(f"widowed{life}")
        )
        reason = "too young for the `widowed` table; use one that covers it, or add `before_start`"
        faults.append((own.filter(~is_covered(own, life, basis)), f"birth_date{life}", reason))
    return [
        rows.select("position", field=pl.lit(name), reason=pl.lit(why))
        for rows, name, why in faults
    ]


def _extent(table: MortalityTable) -> str:
    spans = [
        f"{label} {table.rates[name].min()!s} to {table.rates[name].max()!s}"
        for name, label in (("age", "ages"), ("birth_year", "born"))
        if name in table.rates.columns
    ]
    return f"{table.name} ({', '.join(spans)})"
