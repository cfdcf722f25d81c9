"""Sorting rows into policies that can be valued and faults to report."""

from collections.abc import Mapping
from datetime import date
from itertools import product

import polars as pl

from dewitt.schemas.basis import MAIN, Basis, in_basis
from dewitt.schemas.benefit_rules import benefit_schema
from dewitt.schemas.checks import broken_rules
from dewitt.schemas.policies import BENEFIT_NAMES, FILLERS
from dewitt.schemas.policy_rules import SPOUSE_IS_ASSUMED, policy_schema
from dewitt.schemas.results import LINKS
from dewitt.transforms.assumptions.changes import mortality_changes
from dewitt.transforms.benefits.spouses import may_have_spouse

from .benefits import benefit_faults, with_rule_names
from .coverage import coverage_faults

# Where a cell could not be read, these rules would only repeat that it is missing.
_FOLLOWS_FROM = {
    "age": ["birth_date"],
    "birth_date_2": list(FILLERS),
    "age_2": list(FILLERS),
    "survivor_amount": ["survivor_share"],
}


def validate(
    rows: pl.DataFrame, unread: pl.DataFrame, bases: Mapping[str, Basis], valuation_date: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The valid rows, and `row`, the ids, `field` and `reason` for each fault in the others.

    `unread` has the faults that reading found.
    """
    faults, rows = [unread], with_rule_names(rows, bases[MAIN])
    assumed = may_have_spouse(rows, bases.values()).alias(SPOUSE_IS_ASSUMED.meta.output_name())
    terms = rows.with_columns(assumed)
    broken = broken_rules(policy_schema(valuation_date), terms)
    if any(terms[name].count() for name in BENEFIT_NAMES):
        broken = pl.concat([broken, broken_rules(benefit_schema(valuation_date), terms)])
    if broken.height:
        broken = broken.select(rows["row"].gather(broken["position"]), "field", "reason")
        implied = pl.col("field").replace_strict(
            _FOLLOWS_FROM, default=[], return_dtype=pl.List(pl.String)
        )
        known = unread.select("row", field=pl.concat_list("field", implied)).explode(
            "field", empty_as_null=False
        )
        malformed = unread.filter(pl.col("field") == "row")
        faults.append(broken.join(known, ["row", "field"], "anti").join(malformed, "row", "anti"))
    sound = _without(rows, pl.concat(faults))
    for (name, basis), check in product(bases.items(), (benefit_faults, coverage_faults)):
        if (
            name != MAIN
            and check == coverage_faults
            and not any(mortality_changes(bases[MAIN], basis))
        ):
            continue
        found = check(sound, basis, valuation_date).with_columns(
            reason=in_basis(name) + pl.col("reason")
        )
        faults.append(found.select(sound["row"].gather(found["position"]), "field", "reason"))
        sound = _without(sound, faults[-1])
    found = (
        pl.concat(faults)
        .join(rows.select("row", "policy_id", *LINKS), on="row")
        .sort("row", "field", "reason")
    )
    return sound, found.select("row", "policy_id", "field", "reason", *LINKS)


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
