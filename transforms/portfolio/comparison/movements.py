"""Why the reserve changed: each policy's part of each step."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from dewitt.schemas.analysis_tables import STEPS
from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.policies import COUNT, IS_INCREASING
from dewitt.transforms.assumptions.changes import (
    changed_formulas,
    inflation_changes,
    mortality_changes,
    with_growth_of,
)
from dewitt.transforms.benefits.description import is_in_proportion
from dewitt.transforms.benefits.increases import last_increase
from dewitt.transforms.portfolio.valuing.values import epvs
from dewitt.transforms.validation.benefits import spouse_faults
from dewitt.transforms.validation.coverage import coverage_faults

from . import service
from .differences import changed_fields, follows_rule, stages
from .events import instalments_paid
from .roll_forward import Period, RollForward

# So many policies of each partition are rolled forward in full though nothing happened to them, so
# that `unexplained` would show a fault in the method.
CHECKED = 1000
# Of those that apply to a policy, the first is its event.
EVENTS = ("died", "rejected", "left", "retired", "withdrew", "overdue", "changed")
BASIS_STEPS = ("mortality_basis", "inflation_basis", "interest_basis")


def steps_of(period: Period, any_waiting: bool, found: Collection[str]) -> list[str]:
    """Those for inflation, expenses and service appear only where a basis has any, `retirements`
    where a member may retire, and the rare ones where they are `found`."""
    bases = (period.basis, period.next_basis)
    unused = [] if any(basis.increases for basis in bases) else ["inflation", "inflation_basis"]
    unused += [] if any(basis.expenses for basis in bases) else ["expenses"]
    unused += [] if any(basis.actives for basis in bases) else ["service_cost", "salary"]
    unused += [] if any_waiting else ["retirements"]
    unused += {"owed", "payment_differences", "rejected"} - set(found)
    return [step for step in STEPS if step not in unused]


def _with_new_mortality(period: Period) -> Basis:
    old = period.rolled_basis
    return replace(
        with_growth_of(old, period.next_basis),
        curve=old.curve,
        rate_column=old.rate_column,
        inflation=old.inflation,
        increases=old.increases,
    )


def on_old_basis(policies: pl.DataFrame, period: Period) -> pl.Series:
    """Where the old mortality or spouses cannot value a policy, the new have to serve."""
    old = period.rolled_basis
    values = pl.zeros(policies.height, eager=True)
    if policies.is_empty() or not any(mortality_changes(period.basis, period.next_basis)):
        return epvs(policies, old, period.end)
    rows = pl.int_range(policies.height, dtype=pl.UInt32, eager=True)
    faults = pl.concat(
        check(policies, old, period.end) for check in (coverage_faults, spouse_faults)
    )
    uncovered = rows.is_in(faults["position"].implode())
    for chosen, basis in ((~uncovered, old), (uncovered, _with_new_mortality(period))):
        if chosen.any():
            values.scatter(rows.filter(chosen), epvs(policies.filter(chosen), basis, period.end))
    return values


def _changes_of_basis(period: Period) -> dict[str, Basis]:
    """The steps in which the basis changes, and what it is after each."""
    rolled, new = period.rolled_basis, period.next_basis
    changes = {
        "mortality_basis": (any(mortality_changes(period.basis, new)), _with_new_mortality(period)),
        "inflation_basis": (
            any(inflation_changes(rolled, new)),
            replace(new, curve=rolled.curve, rate_column=rolled.rate_column),
        ),
        "interest_basis": ((rolled.curve, rolled.rate_column) != (new.curve, new.rate_column), new),
    }
    return {step: basis for step, (changed, basis) in changes.items() if changed}


def undeclared(basis: Basis, earlier: Basis) -> dict[str, IncreaseRule]:
    """Its rules, with only the increases that an earlier basis had declared."""
    return {
        name: rule.model_copy(update={"declared": earlier.increases.get(name, rule).declared})
        for name, rule in basis.increases.items()
    }


def basis_steps(
    policies: pl.DataFrame, closing: pl.Series, old: pl.Series, period: Period
) -> dict[str, pl.Series]:
    """From the new data's value on the old basis to its published one, one change at a time.
    Of `inflation_basis`, a part is for increases that were newly `declared`."""
    steps, changes = dict.fromkeys((*BASIS_STEPS, "declared"), old * 0.0), _changes_of_basis(period)
    for step, basis in changes.items():
        value = closing if step == [*changes][-1] else epvs(policies, basis, period.end)
        steps[step], old = value - old, value
        if (
            step == "inflation_basis"
            and (rules := undeclared(basis, period.basis)) != basis.increases
        ):
            steps["declared"] = value - epvs(policies, replace(basis, increases=rules), period.end)
    return steps


def _in_size_alone(
    before: pl.DataFrame, flags: pl.DataFrame, period: Period
) -> tuple[pl.Series, pl.Series]:
    """The policies whose value need only be scaled, and those that differ more."""
    others = flags.drop("annual_amount").select(pl.any_horizontal(pl.all())).to_series()
    in_proportion = before.select(is_in_proportion(period.basis, period.end)).to_series()
    scaled = flags["annual_amount"] & ~others & in_proportion & (before["annual_amount"] > 0)
    return scaled, (others | flags["annual_amount"]) & ~scaled


def _has_chosen(roll: RollForward) -> pl.Series:
    """Whether the period has settled some choice that the opening value left to chance, or has
    brought in a survivor whom it left out."""
    may_take_cash = roll.lives.get_column("commuted_share", default=roll.counts * 0) > 0
    widowed = (roll.died[""] | roll.died["_2"]) & roll.period.basis.first_life_only
    return roll.serving | widowed | (may_take_cash & (roll.lives["start"] <= roll.period.days))


def _rolled_values(
    roll: RollForward, new: pl.DataFrame, closing: pl.Series, flags: pl.DataFrame
) -> pl.DataFrame:
    """As `RollForward.values`. Where a policy is as expected, they follow from its closing one."""
    period, differs = roll.period, _in_size_alone(roll.policies, flags, roll.period)[1]
    in_full = (
        differs
        | roll.died[""]
        | roll.died["_2"]
        | ~(new["annual_amount"] > 0).fill_null(False)
        | roll.policies.select(period.follows_history).to_series()
        | period.rebases
        | roll.rematched
        | _has_chosen(roll)
    )
    in_full = in_full.scatter(range(min(CHECKED, new.height)), True) & ~roll.serving
    others, value = (~in_full & ~roll.serving).arg_true(), closing.clone()
    if _changes_of_basis(period):
        value.scatter(others, on_old_basis(new[others], period))
    value *= roll.policies["annual_amount"] / new["annual_amount"]
    rows, chosen = in_full.arg_true(), _has_chosen(roll).arg_true()
    left, redescribed = (value.clone().scatter(rows, found) for found in roll.values(rows))
    redescribed = left.zip_with(roll.rematched, redescribed)
    redescribed.scatter(chosen, on_old_basis(roll.policies[chosen], period.as_expected))
    return pl.DataFrame({"left": left, "redescribed": redescribed})


def _revalued(
    value: pl.Series, before: pl.DataFrame, after: pl.DataFrame, flags: pl.DataFrame, period: Period
) -> pl.Series:
    """The value on the old basis, once the columns that are flagged have changed."""
    was, now = before["annual_amount"], after["annual_amount"]
    scaled, rows = _in_size_alone(before, flags, period)
    rows = rows.arg_true()
    value = (value * (1 + (now - was) / was)).zip_with(scaled, value)
    return value.scatter(rows, on_old_basis(after[rows], period))


def continuing(
    roll: RollForward,
    old: pl.DataFrame,
    opening: pl.Series,
    later: pl.DataFrame,
    closing: pl.Series,
    happened: pl.DataFrame,
) -> pl.DataFrame:
    """The steps of each policy of the previous date, with what `happened` to it, as `events` gives
    that. Rows of `later` are null for those that have gone."""
    period, stays, new = roll.period, ~(happened["gone"] | happened["left"]), later
    if happened["exit_date"].count():
        new = later.select(pl.when(stays).then(pl.all()))
    flags = changed_fields(roll.policies, new, period)
    values = _rolled_values(roll, new, closing, flags)
    passage, actual = roll.passage(opening, values["left"]), values["redescribed"]
    if roll.serving.any():
        members = roll.serving.arg_true()
        passage = pl.DataFrame(
            passage[c.name].scatter(members, c) for c in roll.passage_in_service()
        )
    rebased = (roll.rematched | period.rebases).arg_true()
    value = actual.clone().scatter(
        rebased, on_old_basis(roll.policies[rebased], period.as_expected)
    )
    cash_taken = (
        new.select(pl.col("cash_taken").fill_null(0.0) * COUNT).to_series() * happened["retired"]
    )
    unpaid = passage["instalments"] - instalments_paid(roll, old, new, happened) - cash_taken
    unpaid *= ~(roll.serving & roll.died[""])
    chosen = (actual - passage["left"]) * _has_chosen(roll)
    steps = {
        "opening": opening,
        "interest": passage["interest"],
        "payments": unpaid - passage["instalments"] - passage["lump_sums"],
        "mortality": passage["mortality"] + chosen * roll.died[""],
        **dict.fromkeys(("inflation", "service_cost", "salary"), actual * 0.0),
        "retirements": chosen * ~roll.died[""] - unpaid * stays,
        "exits": -(actual + unpaid) * ~stays,
        "mortality_basis": (value - actual) * stays,
    }

    expected, increased = roll.policies, roll.policies["annual_amount"]
    found_in = stages(roll, old, new)
    found_in += service.stages(roll, found_in[-1][1] if found_in else expected, new)
    for step, found in found_in:
        changed = changed_fields(expected, found, period)
        if step == "inflation":
            changed = changed.with_columns(found.select(history=period.follows_history & stays))
            increased = found["annual_amount"]
        revalued = _revalued(value, expected, found, changed, period)
        steps[step] += revalued - value
        expected, value = found, revalued
    flags = flags if expected is roll.policies else changed_fields(expected, new, period)
    flags = flags.select(pl.all() & stays)
    new_data = _revalued(value, expected, new, flags, period)
    # What a change of formula does to the data is a change of basis.
    rederived = [
        name for name in changed_formulas(period.basis, period.next_basis) if name in flags
    ]
    by_formula = flags.select(pl.any_horizontal(stays & False, *rederived)).to_series()
    steps["data_changes"] = (new_data - value).zip_with(~by_formula, value * 0.0)
    steps["mortality_basis"] += new_data - value - steps["data_changes"]
    kept = stays.arg_true()
    for step, amounts in basis_steps(new[kept], closing[kept], new_data[kept], period).items():
        steps[step] = pl.zeros(old.height, eager=True).scatter(kept, amounts) + steps.get(step, 0.0)

    scheduled = expected["annual_amount"].clip(lower_bound=0)
    amount_gap = (new["annual_amount"] - scheduled).fill_null(0.0)
    moved = (steps["data_changes"].abs() > 1e-9 * value) | (amount_gap.abs() > 1e-9 * scheduled)
    moved &= ~by_formula
    listed = flags.select(pl.any_horizontal(pl.all())).to_series().arg_true()
    names = (pl.when(name).then(pl.lit(name)) for name in flags.columns)
    fields = (
        flags[listed].select(pl.concat_str(names, separator=", ", ignore_nulls=True)).to_series()
    )
    # A leaver's row shows the last increase too.
    if happened["exit_date"].count():
        had_increase = follows_rule(roll, old, later) & ~stays
        increased = later["annual_amount"].zip_with(had_increase, increased)
    has_risen = ((roll.passed["increases"] > 0) | (steps["inflation"] != 0)) & old.select(
        IS_INCREASING
    ).to_series()
    has_risen &= increased != old["annual_amount"]
    rows = happened.with_columns(
        later["policy_id"].fill_null(old["policy_id"]),
        **steps,
        closing=closing.fill_null(0.0),
        opening_amount=old["annual_amount"] * roll.counts,
        scheduled_amount=scheduled * roll.counts,
        closing_amount=later["annual_amount"] * later.select(COUNT).to_series(),
        changed_fields=fields.clear(old.height).scatter(listed, fields),
        died=roll.died[""] | roll.died["_2"],
        changed=moved,
        instalments=passage["instalments"] - unpaid - cash_taken,
        lump_sums=passage["lump_sums"],
        cash_taken=cash_taken,
        increase_ratio=(increased / roll.policies["annual_amount"])
        .fill_nan(1.0)
        .replace(float("inf"), 1.0),
        increased=stays & (opening > 0) & has_risen,
        increase_date=roll.policies.select(
            last_increase(period.rolled_basis, period.end)
        ).to_series(),
        start_date=later["start_date"],
        leaving_date=later["leaving_date"],
        value_if_alive=pl.when(~roll.died[""], ~roll.died["_2"]).then(actual),
    )
    return rows.with_columns(event=pl.coalesce(pl.when(e).then(pl.lit(e)) for e in EVENTS))
