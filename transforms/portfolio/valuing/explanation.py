"""How one stored figure came about."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, MAIN, Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula
from dewitt.schemas.ledger_tables import EVENTS
from dewitt.schemas.policies import COUNT, RULE_COLUMNS, row_id
from dewitt.schemas.results import BASIS_VALUES, POLICIES, POLICY_VALUES
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.inflation import rule_in_words
from dewitt.transforms.benefits import commutation
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.benefits.payments import PER_YEAR, revalued
from dewitt.transforms.lake.valuation import Valuation


@dataclass(frozen=True)
class Explanation:
    terms: dict[str, Any]
    basis: dict[str, Any]
    stored: dict[str, Any]
    instalments: pl.DataFrame
    # Times the policy's count of lives.
    sum_of_instalments: float
    ways_out: pl.DataFrame


def policies_of(valuation: Valuation, name: str) -> list[str]:
    """The policy with this id, or else those of the member or the life."""
    policies = valuation.scan(POLICIES)
    for column in (pl.col("policy_id"), row_id(policies.collect_schema()), pl.col("life_id")):
        if (
            ids := policies.filter(column == name)
            .select("policy_id")
            .collect()
            .to_series()
            .to_list()
        ):
            return ids
    raise InputError(f'No policy "{name}" was valued at {valuation.day}. It may be in `rejects`.')


def history(valuation: Valuation, ids: list[str]) -> pl.DataFrame:
    """The events of these policies and their holder, up to the valuation's date."""
    lake, is_theirs = valuation.lake, pl.col("policy_id").is_in(ids)
    own = (
        valuation.scan(POLICIES).filter(is_theirs).select("life_id", "previous_policy_id").collect()
    )
    is_theirs |= pl.col("life_id").is_in(own["life_id"].drop_nulls().implode())
    is_theirs |= pl.col("policy_id").is_in(own["previous_policy_id"].drop_nulls().implode())
    days = [day for day in lake.dates(EVENTS) if day <= valuation.day]
    rows = pl.concat(
        [pl.LazyFrame(schema=EVENTS.schema), *(lake.scan(EVENTS, day) for day in days)]
    )
    return rows.filter(is_theirs, basis=valuation.name).drop("basis", "life_id").collect()


def explanation(valuation: Valuation, policy_id: str, name: str = MAIN) -> Explanation:
    day, basis = valuation.day, valuation.basis(name)
    policy, values = (
        valuation.scan(table).filter(policy_id=policy_id).collect()
        for table in (POLICIES, POLICY_VALUES)
    )
    if name != MAIN:
        stored = valuation.lake.scan(BASIS_VALUES, day).filter(basis=name, policy_id=policy_id)
        values = stored.collect()
    policy = derived(policy, basis.derive, day)
    payments = describe(policy, basis, day)
    named = policy.select(RULE_COLUMNS).row(0, named=True)
    rules = {
        column: rule_in_words(basis.increases[name], basis)
        for column, name in named.items()
        if name
    }
    rules |= {f"{name}, as read": text for name, text in basis.extract_formulas.items()}
    rules |= {f"{name}, on this basis": str(formula) for name, formula in basis.derive.items()}
    batch = annuity.Batch.of(payments, basis)
    instalments = annuity.instalments(batch, day)
    return Explanation(
        policy.row(0, named=True),
        _basis_facts(payments.frame.row(0, named=True), basis) | rules,
        values.drop(policy.columns, strict=False).row(0, named=True),
        instalments,
        instalments["present_value"].sum() * policy.select(COUNT).item(),
        ways_out(batch),
    )


def ways_out(batch: annuity.Batch) -> pl.DataFrame:
    """Of one member in service: each with its chance, its yearly pension at the start before any
    is given up, its value if it is taken, and its part of the EPV."""
    if (ways := batch.payments.ways) is None:
        return pl.DataFrame()
    each = batch.payments.each_way().with_columns(policy=pl.int_range(pl.len()))
    pension = pl.col("amount") * PER_YEAR * revalued(pl.col("revaluation"), each.indices)
    rows = each.frame.select("way", "start_date", pension=pension)
    epv = np.bincount(rows["way"], annuity.present_values(batch.paying(each)))
    rows = rows.unique("way").sort("way").drop("way")
    kind = pl.when("withdraws").then(pl.lit("withdrawal")).otherwise(pl.lit("retirement"))
    return (
        ways.select(kind.alias("way_out"), "leaving_date", "chance", *rows)
        .with_columns(value=pl.Series(epv) / pl.col("chance"), epv=pl.Series(epv))
        .sort("leaving_date", "way_out", descending=[False, True])
    )


def _basis_facts(terms: dict[str, Any], basis: Basis) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for life in LIVES:
        if terms[f"alive{life}"]:
            entry = basis.mortality[terms[f"entry{life}"]]
            facts[f"age{life}"] = terms[f"age{life}"] / YEAR
            facts[f"table{life}"] = f"{entry.table.name} ({entry.table.source})"
            if isinstance(entry.when, Formula):
                facts[f"table_chosen_by{life}"] = str(entry.when)
            facts[f"table_multiplier{life}"] = entry.multiplier
            if entry.table.select is not None:
                facts[f"selection_age{life}"] = terms[f"selection_age{life}"]
            for role, rates in entry.roles.items():
                facts[f"{role}{life}"] = f"{rates.table.name} ({rates.table.source})"
            if entry.improvement:
                facts[f"improvement{life}"] = f"{entry.improvement.name}, from {entry.base_year}"
    if terms.get("commuted_share"):
        facts |= {name: terms[name] for name in commutation.TERMS}
    if terms["alive_2"] and (terms["spouse_probability"] or 1) < 1:
        facts["spouse_probability"] = terms["spouse_probability"]
    if terms["minimum_total"]:
        facts["left_to_refund"] = terms["minimum_total"]
    conventions = ("age_basis", "fractional_ages", "due_on_valuation_date")
    return (
        facts | {"interest": basis.interest} | {name: getattr(basis, name) for name in conventions}
    )
