"""How one stored figure came about."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import POLICIES, POLICY_VALUES
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.lake.valuation import Valuation


@dataclass(frozen=True)
class Explanation:
    terms: dict[str, Any]
    basis: dict[str, Any]
    stored: dict[str, Any]
    instalments: pl.DataFrame


def explanation(valuation: Valuation, policy_id: str) -> Explanation:
    day, basis = valuation.day, valuation.basis()
    policy, values = (
        valuation.lake.scan(table, day).filter(policy_id=policy_id).collect()
        for table in (POLICIES, POLICY_VALUES)
    )
    if policy.is_empty():
        raise InputError(f'No policy "{policy_id}" was valued at {day}. It may be in `rejects`.')
    payments = describe(policy, basis, day)
    return Explanation(
        policy.row(0, named=True),
        _basis_facts(payments.frame.row(0, named=True), basis),
        values.drop(*policy.columns, strict=False).row(0, named=True),
        annuity.instalments(payments, basis, policy["start_date"].item() or day, day),
    )


def _basis_facts(terms: dict[str, Any], basis: Basis) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for life in LIVES:
        if terms[f"alive{life}"]:
            entry = basis.mortality[terms[f"entry{life}"]]
            facts[f"age{life}"] = terms[f"age{life}"] / YEAR
            facts[f"table{life}"] = f"{entry.table.name} ({entry.table.source})"
            facts[f"table_multiplier{life}"] = entry.multiplier
            if entry.table.select is not None:
                facts[f"selection_age{life}"] = terms[f"selection_age{life}"]
            if entry.improvement:
                facts[f"improvement{life}"] = f"{entry.improvement.name}, from {entry.base_year}"
    conventions = ("age_basis", "fractional_ages", "due_on_valuation_date")
    return (
        facts
        | {"interest": basis.curve.description}
        | {name: getattr(basis, name) for name in conventions}
    )
