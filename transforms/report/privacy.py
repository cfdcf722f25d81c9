"""How many people lie behind a figure. A board's report shows none that is of a few.

A figure gives them away too if the whole less that figure is theirs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS
from dewitt.schemas.basis import LISTS, Basis
from dewitt.schemas.formulas import Formula
from dewitt.schemas.policies import COUNT, HAS_LEFT, IS_IN_SERVICE, RULE_COLUMNS, is_dead, row_id
from dewitt.schemas.results import POLICIES, POLICY_VALUES
from dewitt.schemas.settings import When
from dewitt.transforms.benefits.matching import matches
from dewitt.transforms.lake.valuation import Valuation

FEWEST_PEOPLE = 5
FOLLOWS_A_RULE = pl.coalesce(RULE_COLUMNS).is_not_null()


def in_force(valuation: Valuation) -> pl.DataFrame:
    """The policies that have any value, each with its `#person`, unless they were dropped."""
    if not valuation.partitions():
        return pl.DataFrame(schema={**POLICIES.schema, "#person": pl.String})
    policies = valuation.scan(POLICIES).collect()
    has_value = valuation.scan(POLICY_VALUES).select(pl.col("epv") > 0).collect().to_series()
    person = pl.coalesce("life_id", row_id(policies.columns))
    return policies.filter(has_value).with_columns(person.alias("#person"))


def people(policies: pl.DataFrame) -> float:
    return float(policies.group_by("#person").agg(COUNT.max())["count"].sum())


def small_steps(valuation: Valuation, policies: pl.DataFrame) -> Iterator[str]:
    """Of the movements. Those that are not named here are of the whole book."""
    day = valuation.day
    has_started = pl.col("start_date").fill_null(day) <= (valuation.lake.neighbours(day)[0] or day)
    for steps, theirs in (
        (["payments"], has_started & ~is_dead("", day) & ~HAS_LEFT),
        (["service_cost"], IS_IN_SERVICE),
        (["inflation", "inflation_basis"], FOLLOWS_A_RULE),
    ):
        if people(policies.filter(theirs)) < FEWEST_PEOPLE:
            yield from steps
    # These are nearly always of a few.
    yield from ("owed", "payment_differences", "rejected")
    basis = valuation.basis()
    if without_personal_entries(basis, policies, day) is not basis:
        yield "mortality_basis"
    moved = valuation.read(POLICY_MOVEMENTS)
    # A tranche's name follows the member's id.
    person = pl.coalesce("life_id", pl.col("policy_id").str.replace("/.*", ""))
    for step in ("salary", "retirements", "exits", "new_business", "data_changes"):
        behind = moved.filter(pl.col(step).abs() >= 0.005).select(person.n_unique()).item()
        if behind < FEWEST_PEOPLE:
            yield step


def names_anyone(names: Iterable[str]) -> bool:
    return any(name.endswith("_id") or name.startswith("birth_date") for name in names)


def is_personal(when: When, policies: pl.DataFrame, day: date) -> bool:
    """Whether it names anyone, or only a few people match it."""
    if set(when) <= {"sex"}:
        return False
    if names_anyone(when.names if isinstance(when, Formula) else when) or policies.is_empty():
        return True
    return 0 < people(policies.filter(matches(policies, when, day))) < FEWEST_PEOPLE


def without_personal_entries(basis: Basis, policies: pl.DataFrame, day: date) -> Basis:
    """A formula could single anyone out, so none that derives a column is kept."""
    changes: dict[str, Any] = {
        key: {} for key in ("derive", "extract_formulas") if getattr(basis, key)
    }
    for key in LISTS:
        entries = getattr(basis, key)
        kept = [entry for entry in entries if not is_personal(entry.when, policies, day)]
        if len(kept) < len(entries):
            changes[key] = tuple(kept)
    return replace(basis, **changes) if changes else basis


def merged_bands(lives: list[float]) -> list[int]:
    """For bands in order, the number of the wider band that each falls in."""
    numbers, number, so_far = [], 0, 0.0
    for count in lives:
        if so_far >= FEWEST_PEOPLE:
            number, so_far = number + 1, 0.0
        numbers.append(number)
        so_far += count
    last = number if so_far >= FEWEST_PEOPLE else max(number - 1, 0)
    return [min(number, last) for number in numbers]
