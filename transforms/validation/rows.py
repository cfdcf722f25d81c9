"""Sorting rows into policies that can be valued and faults to report."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import product

import polars as pl

from dewitt.schemas.basis import MAIN, Basis, in_basis
from dewitt.schemas.benefit_rules import benefit_schema
from dewitt.schemas.checks import Schema, broken_rules
from dewitt.schemas.columns import TEXT
from dewitt.schemas.config import Scenario
from dewitt.schemas.member_rules import exit_schema, member_schema
from dewitt.schemas.policies import (
    BENEFIT_NAMES,
    COUNT,
    DERIVED_COLUMNS,
    FILLERS,
    MEMBER_NAMES,
    TRANCHE,
    row_id,
)
from dewitt.schemas.policy_rules import SPOUSE_IS_ASSUMED, policy_schema
from dewitt.schemas.results import LINKS
from dewitt.transforms.assumptions.changes import mortality_changes
from dewitt.transforms.benefits.amount_date import at_valuation_date
from dewitt.transforms.benefits.applied_shares import before_shares
from dewitt.transforms.benefits.matching import is_matched, matches
from dewitt.transforms.benefits.members import completed, with_survivor_amounts_shared
from dewitt.transforms.reading.basis import read_when

from .benefits import benefit_faults, with_rule_names
from .coverage import coverage_faults
from .formulas import change_faults, condition_faults, when_faults

# Where a cell could not be read, these rules would only repeat that it is missing.
_FOLLOWS_FROM = {
    "age": ["birth_date"],
    "birth_date_2": list(FILLERS),
    "age_2": list(FILLERS),
    "survivor_amount": ["survivor_share"],
    "amount_at_leaving": ["annual_amount"],
    "retirement_age": ["amount_at_leaving"],
}


def validate(
    rows: pl.DataFrame,
    unread: pl.DataFrame,
    bases: Mapping[str, Basis],
    valuation_date: date,
    scenarios: Sequence[Scenario] = (),
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The policies of the valid rows; and `row`, the ids, `tranche`, `field` and `reason` for each
    fault in the others. `unread` has the faults that reading found.
    """
    rows = with_survivor_amounts_shared(
        with_rule_names(rows, bases[MAIN]), bases[MAIN], valuation_date
    )
    assumed = is_matched(rows, "spouses", bases.values(), valuation_date).alias(
        SPOUSE_IS_ASSUMED.meta.output_name()
    )
    has_benefits, has_member_terms = (
        any(rows[name].count() for name in names) for names in (BENEFIT_NAMES, MEMBER_NAMES)
    )
    schemas = [policy_schema(valuation_date)]
    schemas += [benefit_schema(valuation_date)] if has_benefits else []
    schemas += [member_schema(valuation_date)] if has_member_terms else []
    faults = [unread, _broken(schemas, rows.with_columns(assumed), unread)]
    sound = _without(rows, pl.concat(faults))
    sound = sound.with_columns(
        pl.lit(None, c.dtype).alias(c.name) for c in DERIVED_COLUMNS if c.name not in rows.columns
    )
    sound = completed(sound, bases[MAIN], valuation_date) if has_member_terms else sound
    # A basis with formulas is checked below, on the policies as they change them.
    unchanged = [(name, basis) for name, basis in bases.items() if name == MAIN or not basis.derive]
    for (name, basis), check in product(
        unchanged, (condition_faults, benefit_faults, coverage_faults)
    ):
        if (
            name != MAIN
            and check == coverage_faults
            and not any(mortality_changes(bases[MAIN], basis))
        ):
            continue
        found = check(sound, basis, valuation_date).with_columns(
            reason=in_basis(name) + pl.col("reason")
        )
        faults.append(_placed(found, sound))
        sound = _without(sound, faults[-1])
    sound = at_valuation_date(before_shares(sound, valuation_date), bases[MAIN], valuation_date)
    for prefix, found in _changed(sound, bases, scenarios, valuation_date):
        faults.append(_placed(found.with_columns(reason=prefix + pl.col("reason")), sound))
    sound = _without(sound, pl.concat(faults))
    return sound, _with_ids(pl.concat(faults), rows)


def _changed(
    policies: pl.DataFrame, bases: Mapping[str, Basis], scenarios: Sequence[Scenario], day: date
) -> Iterator[tuple[str, pl.DataFrame]]:
    """The faults that each basis's or scenario's formulas bring, and how their reasons begin."""
    for name, basis in bases.items():
        if basis.derive:
            yield in_basis(name), change_faults(policies, basis.derive, basis, day)
    for scenario in (each for each in scenarios if each.when or each.derive):
        prefix, when = f"the scenario {scenario.name}: ", read_when(scenario)
        yield prefix, when_faults(policies, [when], day)
        if scenario.derive:
            rows = matches(policies, when, day).arg_true()
            found = change_faults(policies[rows], scenario.derive, bases[MAIN], day)
            yield prefix, found.with_columns(position=rows.gather(found["position"]))


def validate_exits(
    rows: pl.DataFrame, unread: pl.DataFrame, day: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The same for a list of exits."""
    faults = pl.concat([unread, _broken([exit_schema(day)], rows, unread)])
    return _without(rows, faults), _with_ids(faults, rows)


def _broken(schemas: list[Schema], rows: pl.DataFrame, unread: pl.DataFrame) -> pl.DataFrame:
    broken = _placed(pl.concat(broken_rules(schema, rows) for schema in schemas), rows)
    if broken.is_empty():
        return broken
    implied = pl.col("field").replace_strict(
        _FOLLOWS_FROM, default=[], return_dtype=pl.List(pl.String)
    )
    known = unread.select("row", field=pl.concat_list("field", implied)).explode(
        "field", empty_as_null=False
    )
    malformed = unread.filter(pl.col("field") == "row")
    return broken.join(known, ["row", "field"], "anti").join(malformed, "row", "anti")


def _placed(found: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """From each fault's `position` among the policies to its row and tranche."""
    tranches = rows.get_column(TRANCHE, default=pl.Series(TRANCHE, [], TEXT).clear(rows.height))
    places = (column.gather(found["position"]) for column in (rows["row"], tranches))
    return found.select(*places, "field", "reason")


def _with_ids(faults: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    at_fault = rows.filter(pl.col("row").is_in(faults["row"].implode())).unique("row", keep="first")
    found = faults.join(at_fault.select("row", row_id(rows.columns), *LINKS), on="row")
    return found.sort("row", "field", "reason", TRANCHE)


def _without(rows: pl.DataFrame, faults: pl.DataFrame) -> pl.DataFrame:
    return rows.join(faults, on="row", how="anti", maintain_order="left") if faults.height else rows


def duplicate_faults(ids: pl.LazyFrame) -> pl.DataFrame:
    """Every row, of `file`, `row` and `policy_id`, whose id another row has too."""
    ids = ids.drop_nulls("policy_id")
    # Hashes narrow the search at eight bytes a policy.
    hashes = ids.select(pl.col("policy_id").hash()).collect().to_series().sort()
    repeated = hashes.filter(hashes == hashes.shift()).implode()
    place = pl.format("{} row {}", "file", "row")
    other = pl.when(pl.int_range(pl.len()) == 0).then(place.last()).otherwise(place.first())
    return (
        (ids if repeated.list.len()[0] else ids.clear())
        .filter(pl.col("policy_id").hash().is_in(repeated))
        .collect()
        .filter(pl.col("policy_id").is_duplicated())
        .with_columns(
            field=pl.lit("policy_id"),
            reason=pl.format(
                "duplicate of {}; give each policy its own id", other.over("policy_id")
            ),
        )
    )


def count_faults(policies: pl.LazyFrame) -> pl.DataFrame:
    """Every policy whose `life_id` has more than one count."""
    counted = policies.filter(COUNT != 1).select("life_id").drop_nulls().collect().to_series()
    return (
        (policies if len(counted) else policies.clear())
        .filter(pl.col("life_id").is_in(counted.implode()))
        .filter(COUNT.n_unique().over("life_id") > 1)
        .with_columns(
            field=pl.lit("count"),
            reason=pl.lit("not the same in all rows of this life_id; give them one count"),
        )
        .collect()
    )


def adds_up_others(columns: Collection[str], fewest: int) -> pl.Expr:
    """Whether a policy's amount is the sum of those above it in its file, or of all the others."""
    amount = pl.col("annual_amount")
    adds_up = (
        (rows >= fewest) & ((total - 2 * amount).abs() <= 0.5)
        for total, rows in (
            (amount.cum_sum(), pl.int_range(pl.len())),
            (amount.sum(), pl.len() - 1),
        )
    )
    within = ["file", TRANCHE] if TRANCHE in columns else ["file"]
    return (pl.any_horizontal(adds_up) & (amount > 1)).over(within)


def total_faults(policies: pl.LazyFrame) -> pl.DataFrame:
    """Every row that adds up others, and has words such as "3 records" where they have an id."""
    columns = policies.collect_schema()
    has_words = row_id(columns).str.contains(" ", literal=True)
    if not policies.select(has_words.any()).collect().item():
        policies = policies.clear()
    return (
        policies.filter(has_words, has_words.mean().over("file") < 0.5, adds_up_others(columns, 2))
        .with_columns(
            field=pl.lit("annual_amount"),
            reason=pl.lit("the sum of other rows', so likely a total; remove the row"),
        )
        .collect()
    )
