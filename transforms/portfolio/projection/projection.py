"""The projection of a batch: sums by group, which later steps read in place of its policies."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis, Curve
from dewitt.schemas.config import Scenario
from dewitt.transforms import annuity
from dewitt.transforms.annuity import Stress
from dewitt.transforms.assumptions.inflation import net_of, prices
from dewitt.transforms.assumptions.interest import daily_discounts, deferment_factors
from dewitt.transforms.assumptions.survival import Survival
from dewitt.transforms.benefits.commutation import is_limited
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.benefits.matching import matches
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.portfolio.sql.queries import numbered
from dewitt.transforms.portfolio.valuing.expenses import Monthly
from dewitt.transforms.portfolio.valuing.values import PolicyBatch, batches
from dewitt.transforms.reading.basis import read_when

from .cash_flows import Columns, deferment_weights, summarised
from .scenarios import NO_CHANGE, changes_amounts, changes_mortality, stressed_basis

_OF_A_SCENARIO = {"group": pl.Int64, "scenario": pl.Int64, "epv": pl.Float64, "reserve": pl.Float64}


class Component(NamedTuple):
    """The benefits, or some `monthly` expenses. For each of its policies: its group, what its
    payments are multiplied by, and the share of that which goes on expenses besides."""

    batch: annuity.Batch
    policies: pl.DataFrame
    monthly: Monthly | None = None

    def curve(self, basis: Basis) -> Curve:
        """The one on which its payments have their value."""
        return net_of(basis.curve, self.monthly.growth(basis)) if self.monthly else basis.curve

    def is_changed_by(self, scenario: Scenario) -> bool:
        """Whether its payments are, and not only their discounting."""
        return changes_mortality(scenario) or (changes_amounts(scenario) and not self.monthly)


def components_of(
    described: PolicyBatch, epv: pl.Series, groups: pl.Series, weights: pl.Series | float = 1.0
) -> Iterator[Component]:
    """Their values, times their sizes and one plus their shares, add up to the reserve."""
    weights = described.counts * weights
    groups, sizes = described.of_each(groups), described.added(described.sizes * weights)
    yield Component(
        described.benefits,
        pl.DataFrame({"group": groups, "size": sizes, "share": described.expenses.shares}),
    )
    paying = pl.DataFrame(
        {
            "group": groups,
            "size": described.added((epv > 0).cast(pl.Float64) * weights),
            "share": 0.0,
        }
    )
    for monthly in described.expenses.monthly:
        yield Component(monthly.batch, paying[monthly.policies], monthly)


def project(
    described: PolicyBatch,
    parts: Iterable[Component],
    scenarios: Sequence[Scenario],
    by_rule: bool = False,
) -> dict[str, pl.DataFrame]:
    """Partial sums by `group`: those of `summarised`, and each scenario's `epv` and `reserve`.
    `by_rule` splits the years by the number of their `rule` of increases."""
    # One that changes only some policies, or their terms, begins as the basis itself.
    apart = {at: each for at, each in enumerate(scenarios) if each.when or each.derive}
    whole = [NO_CHANGE if at in apart else each for at, each in enumerate(scenarios)]
    sums = _sums(described, parts, whole, by_rule)
    month = pl.col("month")
    sums["months"] = sums["months"].with_columns(month=pl.date(month // 12, month % 12 + 1, 1))
    groups = described.groups
    groups = pl.zeros(len(described.counts), pl.UInt32, eager=True) if groups is None else groups
    for at, scenario in apart.items():
        before, after = effect_of(
            scenario, described.policies, groups, described.basis, described.day
        )
        change = pl.concat([after, before.with_columns(-pl.col("epv", "reserve"))])
        sums["scenarios"] = pl.concat(
            [sums["scenarios"], change.with_columns(scenario=at)], how="diagonal_relaxed"
        )
    return sums


def effect_of(
    scenario: Scenario, policies: pl.DataFrame, groups: pl.Series, basis: Basis, day: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Partial sums by `group` of the `epv` and `reserve` of the policies that it applies to: first
    on the basis, and then in the scenario."""
    applies = matches(policies, read_when(scenario), day)
    policies, groups = policies.filter(applies), groups.filter(applies)
    if scenario.derive:
        changed = derived(policies, scenario.derive, day)
        (before,) = reserves_of(policies, groups, basis, day, [NO_CHANGE])
        return before, reserves_of(changed, groups, basis, day, [scenario])[0]
    before, after = reserves_of(policies, groups, basis, day, [NO_CHANGE, scenario])
    return before, after


def reserves_of(
    policies: pl.DataFrame,
    groups: pl.Series,
    basis: Basis,
    day: date,
    scenarios: Sequence[Scenario],
) -> list[pl.DataFrame]:
    """The same sums for each scenario, whatever its `when` and `derive`."""
    found = [pl.DataFrame(schema=_OF_A_SCENARIO)]
    for rows in batches(policies, basis, day):
        described = PolicyBatch(policies[rows], basis, day, groups[rows])
        # It tells which policies have any expenses.
        epv = described.sizes
        if described.expenses.monthly:
            epv = epv * described.by_policy(annuity.present_values(described.benefits))
        parts = components_of(described, epv, groups[rows])
        found.append(_sums(described, parts, scenarios, None)["scenarios"])
    sums = pl.concat(found, how="vertical_relaxed")
    return [sums.filter(scenario=at).drop("scenario") for at in range(len(scenarios))]


def _sums(
    described: PolicyBatch,
    parts: Iterable[Component],
    scenarios: Sequence[Scenario],
    by_rule: bool | None,
) -> dict[str, pl.DataFrame]:
    """There are no cash flows if `by_rule` is None."""
    bases = [
        stressed_basis(described.basis, scenario, described.day.year) for scenario in scenarios
    ]
    survival = described.benefits.survival
    tables = [_life_tables(survival, *pair) for pair in zip(scenarios, bases, strict=True)]
    sums = defaultdict[str, list[Columns]](list)
    for part in parts:
        rediscounted, by_curve = {}, defaultdict[Curve, dict[int, Stress]](dict)
        for at, scenario in enumerate(scenarios):
            # Policies with their own rates cannot be discounted together.
            if part.is_changed_by(scenario) or described.basis.rate_column or by_rule is None:
                payments, moves = (
                    part.batch.payments,
                    changes_amounts(scenario) and not part.monthly,
                )
                payments = payments.on(bases[at]) if moves else payments
                if moves and (is_limited(payments) or is_limited(part.batch.payments)):
                    # The share that is given up for cash then depends on the amounts.
                    batch = described.afresh(bases[at])
                    stress = Stress(
                        _life_tables(batch.survival, scenario, bases[at]), batch.payments
                    )
                    afresh = part._replace(batch=batch)
                    sums["scenarios"] += _revalued(afresh, bases[at].curve, {at: stress})
                else:
                    by_curve[part.curve(bases[at])][at] = Stress(tables[at], payments)
            else:
                rediscounted[at] = bases[at]
        if by_rule is not None:
            stresses = by_curve.pop(part.curve(described.basis), {})
            for name, columns in _cash_flows(
                part, described.basis, rediscounted, stresses, by_rule
            ):
                sums[name].append(columns)
        for curve, stresses in by_curve.items():
            sums["scenarios"] += _revalued(part, curve, stresses)
    multipliers = np.array([scenario.expense_multiplier for scenario in scenarios])
    for columns in sums["scenarios"]:
        more = (multipliers[columns["scenario"]] - 1) * (columns["reserve"] - columns["epv"])
        columns["reserve"] = columns["reserve"] + more
    return {
        name: pl.DataFrame(
            {column: np.concatenate([row[column] for row in rows]) for column in rows[0]}
        )
        for name, rows in sums.items()
    }


def _life_tables(survival: Survival, scenario: Scenario, basis: Basis) -> Survival:
    if not changes_mortality(scenario):
        return survival
    return survival.stressed(basis, scenario.mortality_multiplier, scenario.age_shift)


def _revalued(part: Component, curve: Curve, stresses: dict[int, Stress]) -> Iterator[Columns]:
    group, size, share = (column.to_numpy() for column in part.policies)
    present = np.flatnonzero(np.bincount(group))
    epvs = annuity.present_values_on(part.batch.on(curve=curve), list(stresses.values()))
    for at, epv in zip(stresses, epvs, strict=True):
        values = epv.to_numpy() * size
        value, more = (np.bincount(group, each)[present] for each in (values, values * share))
        found = {"group": present, "scenario": np.full(len(present), at)}
        yield found | {"epv": 0 * value if part.monthly else value, "reserve": value + more}


def _cash_flows(
    part: Component,
    basis: Basis,
    others: dict[int, Basis],
    stresses: dict[int, Stress],
    by_rule: bool,
) -> Iterator[tuple[str, Columns]]:
    """A scenario that changes no payment need only discount them again. The `stresses` are on the
    basis's own curve, and are valued in the same pass."""
    batch = part.batch.on(curve=part.curve(basis))
    days, today = batch.days, batch.payments.today
    discounts = np.array([daily_discounts(part.curve(other), days) for other in others.values()])
    growth = prices(part.monthly.growth(basis), np.arange(days)) if part.monthly else None
    keys = part.policies.select("group", "share")
    keys = keys.with_columns(_rules(part.batch.payments, basis)) if by_rule else keys
    alike, numbers = numbered(keys, part.policies.height)
    factors, curves = np.zeros((0, days)), [other.curve for other in others.values()]
    if any(curve.before_start for curve in (basis.curve, *curves)):
        own = (deferment_factors(curve, days) for curve in curves)
        factors = np.vstack([*own, deferment_weights(basis.curve, days)])
    projected = annuity.expected_payments(
        batch, numbers, part.policies["size"], factors, list(stresses.values())
    )
    for number, by_day, weighted, revalued, at_own_rates in projected:
        (group, share, *rule), paid = alike.row(number), by_day.sum(axis=0)
        flows = np.vstack([by_day, share * paid] if growth is None else [0 * by_day, paid * growth])
        stressed_paid = weighted[: len(curves)] if len(factors) else paid
        values = np.append(
            np.einsum("...d,...d", discounts.reshape(-1, days), stressed_paid), revalued
        )
        weighted = weighted[len(curves) :] * (1 + share if growth is None else growth)
        stressed = {
            "scenario": np.array([*others, *stresses], int),
            "epv": 0 * values if part.monthly else values,
        }
        sums = summarised(flows, weighted, at_own_rates * (1 + share), basis.curve, today) | {
            "scenarios": stressed | {"reserve": values * (1 + share)}
        }
        if by_rule:
            sums["years"]["rule"] = np.full(len(sums["years"]["year"]), rule[0])
        for name, columns in sums.items():
            yield name, {"group": np.full(len(next(iter(columns.values()))), group)} | columns


def _rules(payments: Payments, basis: Basis) -> pl.Series:
    """Each policy's place among the basis's increases. With no rule, it is after the last."""
    numbers = {name: at for at, name in enumerate(basis.increases)}
    name, _ = payments.indices.increase_at(pl.col("index"))
    rule = name.replace_strict(numbers, default=len(numbers), return_dtype=pl.Int64)
    return payments.first_choices.select(rule=rule).to_series()
