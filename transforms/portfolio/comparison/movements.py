"""Why the reserve changed: each policy's part of each step."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS, STEPS
from dewitt.schemas.basis import Basis
from dewitt.schemas.own_columns import as_written
from dewitt.transforms.assumptions.changes import inflation_changes, mortality_changes
from dewitt.transforms.benefits.description import is_in_proportion
from dewitt.transforms.portfolio.sql.queries import segment_values, sums_by
from dewitt.transforms.portfolio.valuing.values import epvs
from dewitt.transforms.validation.benefits import spouse_faults
from dewitt.transforms.validation.coverage import coverage_faults

from .differences import changed_fields, stages
from .roll_forward import Period, RollForward

MEASURES = ("amount", "policies", "annual_amount")
# So many policies of each partition are rolled forward in full though nothing happened to them, so
# that `unexplained` would show a fault in the method.
CHECKED = 1000
BASIS_STEPS = ("mortality_basis", "inflation_basis", "interest_basis")


def steps_of(period: Period) -> list[str]:
    """Those for inflation and expenses appear only where a basis has any."""
    bases = (period.basis, period.next_basis)
    unused = [] if any(basis.increases for basis in bases) else ["inflation", "inflation_basis"]
    unused += [] if any(basis.expenses for basis in bases) else ["expenses"]
    return [step for step in STEPS if step not in unused]


def _with_new_mortality(period: Period) -> Basis:
    old = period.rolled_basis
    return replace(
        period.next_basis, curve=old.curve, inflation=old.inflation, increases=old.increases
    )


def _on_old_basis(policies: pl.DataFrame, period: Period) -> pl.Series:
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
        "inflation_basis": (any(inflation_changes(rolled, new)), replace(new, curve=rolled.curve)),
        "interest_basis": (rolled.curve != new.curve, new),
    }
    return {step: basis for step, (changed, basis) in changes.items() if changed}


def _basis_steps(
    policies: pl.DataFrame, closing: pl.Series, old: pl.Series, period: Period
) -> dict[str, pl.Series]:
    """From the new data's value on the old basis to its published one, one change at a time."""
    steps, changes = dict.fromkeys(BASIS_STEPS, old * 0.0), _changes_of_basis(period)
    for step, basis in changes.items():
        value = closing if step == [*changes][-1] else epvs(policies, basis, period.end)
        steps[step], old = value - old, value
    return steps


def _in_size_alone(
    before: pl.DataFrame, flags: pl.DataFrame, period: Period
) -> tuple[pl.Series, pl.Series]:
    """The policies whose value need only be scaled, and those that differ more."""
    others = flags.drop("annual_amount").select(pl.any_horizontal(pl.all())).to_series()
    in_proportion = before.select(is_in_proportion(period.basis)).to_series()
    scaled = flags["annual_amount"] & ~others & in_proportion & (before["annual_amount"] > 0)
    return scaled, (others | flags["annual_amount"]) & ~scaled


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
        | period.rebases
    )
    in_full = in_full.scatter(range(min(CHECKED, new.height)), True)
    others, value = (~in_full).arg_true(), closing.clone()
    if _changes_of_basis(period):
        value.scatter(others, _on_old_basis(new[others], period))
    value *= roll.policies["annual_amount"] / new["annual_amount"]
    rows = in_full.arg_true()
    return pl.DataFrame(
        value.clone().scatter(rows, found).alias(found.name) for found in roll.values(rows)
    )


def _revalued(
    value: pl.Series, before: pl.DataFrame, after: pl.DataFrame, flags: pl.DataFrame, period: Period
) -> pl.Series:
    """The value on the old basis, once the columns that are flagged have changed."""
    was, now = before["annual_amount"], after["annual_amount"]
    scaled, rows = _in_size_alone(before, flags, period)
    rows = rows.arg_true()
    value = (value * (1 + (now - was) / was)).zip_with(scaled, value)
    return value.scatter(rows, _on_old_basis(after[rows], period))


def continuing(
    roll: RollForward, old: pl.DataFrame, opening: pl.Series, new: pl.DataFrame, closing: pl.Series
) -> pl.DataFrame:
    """The steps of each policy of the previous date. Rows of `new` are null for those that left."""
    period, stays = roll.period, new["policy_id"].is_not_null()
    flags = changed_fields(roll.policies, new, period)
    values = _rolled_values(roll, new, closing, flags)
    paid = roll.paid["instalments"] + roll.paid["lump_sums"]
    paid_grown, actual = roll.paid["present_value"] * roll.accumulation, values["redescribed"]
    value = _on_old_basis(roll.policies, period) if period.rebases else actual
    steps = {
        "opening": opening,
        "interest": opening * (roll.accumulation - 1) - (paid_grown - paid),
        "payments": -paid,
        "mortality": values["left"] + paid_grown - opening * roll.accumulation,
        "inflation": actual * 0.0,
        "exits": -actual * ~stays,
        "mortality_basis": (value - actual) * stays,
    }

    expected = roll.policies
    for step, found in stages(roll, old, new):
        later = _revalued(value, expected, found, changed_fields(expected, found, period), period)
        steps[step] += later - value
        expected, value = found, later
    flags = flags if expected is roll.policies else changed_fields(expected, new, period)
    flags = flags.select(pl.all() & stays)
    new_data = _revalued(value, expected, new, flags, period)
    steps["data_changes"] = new_data - value
    kept = stays.arg_true()
    for step, amounts in _basis_steps(new[kept], closing[kept], new_data[kept], period).items():
        steps[step] = pl.zeros(old.height, eager=True).scatter(kept, amounts) + steps.get(step, 0.0)

    scheduled = expected["annual_amount"].clip(lower_bound=0)
    amount_gap = (new["annual_amount"] - scheduled).fill_null(0.0)
    moved = (steps["data_changes"].abs() > 1e-9 * value) | (amount_gap.abs() > 1e-9 * scheduled)
    listed = flags.select(pl.any_horizontal(pl.all())).to_series().arg_true()
    names = (pl.when(name).then(pl.lit(as_written(name))) for name in flags.columns)
    fields = (
        flags[listed].select(pl.concat_str(names, separator=", ", ignore_nulls=True)).to_series()
    )
    return pl.DataFrame(
        {
            "policy_id": new["policy_id"].fill_null(old["policy_id"]),
            **steps,
            "closing": closing.fill_null(0.0),
            "stays": stays,
            "opening_amount": old["annual_amount"],
            "scheduled_amount": scheduled,
            "closing_amount": new["annual_amount"],
            "changed_fields": fields.clear(old.height).scatter(listed, fields),
        }
    ).with_columns(
        event=pl.when(roll.died[""] | roll.died["_2"])
        .then(pl.lit("died"))
        .when(~stays)
        .then(pl.lit("left"))
        .when(moved)
        .then(pl.lit("changed"))
    )


def joining(new: pl.DataFrame, closing: pl.Series, period: Period) -> pl.DataFrame:
    """The steps of each policy that is new."""
    old = _on_old_basis(new, period)
    return new.select("policy_id", closing_amount="annual_amount").with_columns(
        new_business=old,
        **_basis_steps(new, closing, old, period),
        closing=closing,
        event=pl.lit("joined"),
    )


def policy_rows(steps: pl.DataFrame, rejected_ids: pl.Series) -> pl.DataFrame:
    rejected = (pl.col("event") == "left") & pl.col("policy_id").is_in(rejected_ids.implode())
    blank = pl.DataFrame(schema=POLICY_MOVEMENTS.schema)
    rows = pl.concat([blank, steps.drop_nulls("event")], how="diagonal").select(blank.columns)
    return rows.with_columns(pl.col(pl.Float64).fill_null(0.0)).with_columns(
        change=pl.col("closing") - pl.col("opening"),
        event=pl.when(rejected).then(pl.lit("rejected")).otherwise("event"),
    )


def partial_sums(
    steps: pl.DataFrame, old: pl.DataFrame | None, new: pl.DataFrame, segments: Sequence[str]
) -> pl.DataFrame:
    """Each step's `MEASURES` by segment values. A policy that changes segment is a data change.

    `steps` has each policy's `opening_expenses` and `closing_expenses` too. All other steps are of
    the benefits alone.
    """
    now = segment_values(new, segments)
    keys = now.columns
    one, zero, closing_amount = pl.lit(1.0), pl.lit(0.0), pl.col("closing_amount")
    later = {step: (pl.col(step), zero, zero) for step in BASIS_STEPS}
    later["expenses"] = (pl.col("closing_expenses"), zero, zero)
    later["closing"] = (pl.col("closing") + pl.col("closing_expenses"), one, closing_amount)
    if old is None:
        return _summed(
            steps, now, {"new_business": (pl.col("new_business"), one, closing_amount), **later}
        )

    then = segment_values(old, segments)
    stays, scheduled = pl.col("stays"), pl.col("scheduled_amount")
    earlier = {
        "opening": (pl.col("opening") + pl.col("opening_expenses"), one, pl.col("opening_amount")),
        "interest": (pl.col("interest"), zero, zero),
        "payments": (pl.col("payments"), zero, scheduled - pl.col("opening_amount")),
        "mortality": (pl.col("mortality"), zero, zero),
        "inflation": (pl.col("inflation"), zero, zero),
        "expenses": (-pl.col("opening_expenses"), zero, zero),
        "exits": (pl.col("exits"), -1.0 * ~stays, -scheduled * ~stays),
    }
    later["data_changes"] = (pl.col("data_changes"), zero, closing_amount - scheduled)
    parts = [_summed(steps, then, earlier), _summed(steps, now, later, steps["stays"])]
    if keys:
        moves = (
            steps["stays"]
            & pl.select(pl.any_horizontal(then[key] != now[key] for key in keys)).to_series()
        )
        carried = pl.col("opening") + pl.sum_horizontal(
            "interest", "payments", "mortality", "inflation"
        )
        for side, sign in ((then, -1.0), (now, 1.0)):
            parts.append(
                _summed(
                    steps,
                    side,
                    {"data_changes": (sign * carried, sign * one, sign * scheduled)},
                    moves,
                )
            )
    return pl.concat(parts)


def _summed(
    steps: pl.DataFrame,
    values: pl.DataFrame,
    measures: dict[str, tuple[pl.Expr, pl.Expr, pl.Expr]],
    chosen: pl.Series | None = None,
) -> pl.DataFrame:
    columns = {
        f"{step} {name}": e
        for step, three in measures.items()
        for name, e in zip(MEASURES, three, strict=True)
    }
    keys = values.columns
    rows = steps.with_columns(**columns).select(list(columns)).with_columns(*values)
    sums = sums_by(rows if chosen is None else rows.filter(chosen), keys)
    return pl.concat(
        sums.select(
            *keys, *(pl.col(f"{step} {name}").alias(name) for name in MEASURES)
        ).with_columns(step=pl.lit(step))
        for step in measures
    )


def with_erased(rows: pl.DataFrame, totals: pl.DataFrame, end: str, step: str) -> pl.DataFrame:
    """Make one `end` of the movements agree with its date's totals, which include erased policies.

    Those of the opening date leave as exits, and those of the closing date come as new business.
    """
    keys, sign = ["segment", "value"], -1 if end == "opening" else 1
    stored = totals.rename({"reserve": "amount"}).select(
        *keys, pl.col(MEASURES).name.prefix("stored_")
    )
    joined = rows.join(stored, keys, "left", maintain_order="left")
    weight = (pl.col("step") == end).cast(pl.Int64) + sign * (pl.col("step") == step).cast(pl.Int64)
    gaps = {
        name: (pl.col(f"stored_{name}") - pl.col(name)).filter(step=end).first().over(keys)
        for name in MEASURES
    }
    return joined.with_columns(
        pl.col(name) + weight * gap.fill_null(0) for name, gap in gaps.items()
    ).select(rows.columns)
