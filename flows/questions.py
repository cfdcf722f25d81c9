"""Questions about a stored date that need no extract, and store nothing."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from dewitt.schemas.basis import Basis
from dewitt.schemas.basis_settings import with_main_reading
from dewitt.schemas.columns import FLAG
from dewitt.schemas.config import Scenario
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula
from dewitt.schemas.notices import stop_at_doubts
from dewitt.schemas.results import POLICIES
from dewitt.schemas.settings import nearest
from dewitt.transforms.benefits.matching import matches
from dewitt.transforms.formulas import typed
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.projection.projection import effect_of, reserves_of
from dewitt.transforms.portfolio.projection.scenarios import NO_CHANGE
from dewitt.transforms.portfolio.sql.queries import numbered, sums_by
from dewitt.transforms.reading.basis import read_rates, read_when
from dewitt.transforms.reading.configuration import explained
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.basis_doubts import unmatched_values
from dewitt.transforms.validation.formulas import change_faults, when_faults

_OF_INTEREST = {"rate", "curve", "before_start", "interest_shift"}
_OF_ASSETS = {"growth_shift", "spread_shift"}
_AMOUNTS = ("reserve", "changed_reserve")


def what_if(
    valuation: Valuation,
    folder: Path,
    where: str | None,
    keys: Mapping[str, Any],
    by: Sequence[str],
) -> pl.DataFrame:
    """`keys` are those of a scenario. Any curve that they name is found from `folder`."""
    day, columns = valuation.day, valuation.scan(POLICIES, 0).collect_schema()
    names = list(dict.fromkeys(by))
    scenario, basis = _scenario(valuation, folder, keys)
    chosen = _formula("where", where or "true")
    formulas = {"where": chosen, "when": scenario.when}
    for key, formula in (formulas | {f"derive.{n}": f for n, f in scenario.derive.items()}).items():
        try:
            if isinstance(formula, Formula):
                typed(formula, columns, columns.get(key.removeprefix("derive."), FLAG))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    for name in (name for name in (*by, *scenario.when) if name not in columns):
        raise InputError(f'{day} has no column "{name}".{nearest(name, columns)}')
    whens = {"the change": read_when(scenario)}
    for notice in unmatched_values(valuation.scan(POLICIES), whens):
        if notice.code:
            raise InputError(f"when: {notice.message} {notice.advice}")

    def of_partition(number: int) -> pl.DataFrame:
        policies = valuation.partition(POLICIES, number)
        _check(policies, when_faults(policies, [chosen, scenario.when], day))
        policies = policies.filter(matches(policies, chosen, day))
        applies = matches(policies, read_when(scenario), day)
        if scenario.derive:
            some = policies.filter(applies)
            _check(
                some,
                change_faults(some, scenario.derive, basis, day),
                "derive: once it has changed ",
            )
        labels, groups = numbered(policies.select(names), policies.height)
        before, after = effect_of(scenario, policies, groups, basis, day)
        (rest,) = reserves_of(
            policies.filter(~applies), groups.filter(~applies), basis, day, [NO_CHANGE]
        )
        parts = [
            before.select("group", "reserve", changed_reserve=0.0),
            after.select("group", reserve=0.0, changed_reserve="reserve"),
            rest.select("group", "reserve", changed_reserve="reserve"),
        ]
        sums = pl.concat(parts)
        return sums.select(*(labels[sums["group"]] if by else ()), *_AMOUNTS)

    rows = pl.concat(in_threads(of_partition, valuation.partitions()))
    if rows.is_empty():
        raise InputError(f"No policy of {day} has {where}.")
    labels, groups = numbered(rows.select(names), rows.height)
    sums = sums_by(rows.select(*_AMOUNTS, group=groups), ["group"])
    sums = sums.select(*(labels[sums["group"]] if by else ()), *_AMOUNTS)
    sums = sums.with_columns(change=pl.col("changed_reserve") - pl.col("reserve"))
    return sums.sort(names, nulls_last=True) if by else sums


def _formula(key: str, text: str) -> Formula:
    try:
        return Formula(text)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _scenario(
    valuation: Valuation, folder: Path, keys: Mapping[str, Any]
) -> tuple[Scenario, Basis]:
    """With the basis, which gets any curve that the scenario names."""
    config, basis = valuation.config, valuation.basis()
    given = with_main_reading({"name": "what if", **keys}, config.model_dump(exclude_unset=True))
    try:
        scenario = Scenario(**given)
    except ValidationError as error:
        raise explained(error, Scenario) from None
    if basis.rate_column and (of_interest := scenario.changes & _OF_INTEREST):
        raise InputError(f"{min(of_interest)}: this basis has no one curve to change. Use another.")
    for key in scenario.changes & _OF_ASSETS:
        warnings.warn(f"`{key}` changes the assets alone, and not the reserve.", stacklevel=2)
    if scenario.curve:
        curve = read_rates(scenario.curve, folder, valuation.day).shifted(config.interest.spread)
        stop_at_doubts(list(curve.notices), config.accept, "Give it as a key of `curve`.")
        basis = replace(basis, scenario_curves={scenario.name: curve})
    return scenario, basis


def _check(policies: pl.DataFrame, faults: pl.DataFrame, cause: str = "") -> None:
    for position, field, reason in faults.head(1).rows():
        file, row = policies.select("file", "row").row(position)
        raise InputError(f"{cause}{file}, row {row}, {field}: {reason}.")
