"""Why the reserve changed: each policy's part of each step."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS, STEPS
from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.columns import NUMBER
from dewitt.schemas.policies import IDENTIFIERS, POLICY_COLUMNS
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.changes import mortality_changes
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.validation.coverage import coverage_faults

from .queries import segment_values, sums_by
from .roll_forward import Period, RollForward

# An escalated monthly instalment is rounded to the cent, which moves the yearly amount this much.
ROUNDING = 0.0601

MEASURES = ("amount", "policies", "annual_amount")


def _values(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    return annuity.figures(describe(policies, basis, day), basis)["epv"]


def _on_old_basis(policies: pl.DataFrame, period: Period) -> pl.Series:
    """Where the old mortality has no rates for a life, the new one has to serve."""
    old = period.rolled_basis
    values = pl.zeros(policies.height, eager=True)
    if policies.is_empty():
        return values
    rows = pl.int_range(policies.height, dtype=pl.UInt32, eager=True)
    uncovered = rows.is_in(coverage_faults(policies, old, period.end)["position"].implode())
    for chosen, basis in (
        (~uncovered, old),
        (uncovered, replace(period.next_basis, curve=old.curve)),
    ):
        values.scatter(rows.filter(chosen), _values(policies.filter(chosen), basis, period.end))
    return values


def _basis_steps(
    policies: pl.DataFrame, closing: pl.Series, old: pl.Series, period: Period
) -> dict[str, pl.Series]:
    """From the new data's value on the old basis to its published one."""
    curve = period.rolled_basis.curve
    same_curve = curve == period.next_basis.curve
    if not any(mortality_changes(period.basis, period.next_basis)):
        between = old
    elif same_curve:
        between = closing
    else:
        between = _values(policies, replace(period.next_basis, curve=curve), period.end)
    return {
        "mortality_basis": between - old,
        "interest_basis": (closing - between) * (not same_curve),
    }


def _changed_fields(expected: pl.DataFrame, new: pl.DataFrame, period: Period) -> pl.DataFrame:
    """For each column that affects a value, whether it is not as expected."""
    deaths = [f"death_date{life}" for life in LIVES]
    new = new.with_columns(
        *(pl.when(pl.col(name) <= period.end).then(name) for name in deaths),
        pl.col("start_date").fill_null(period.end),
    )
    names = [column.name for column in POLICY_COLUMNS if column.name not in IDENTIFIERS]
    names += [name for name in period.basis.matched_columns if name not in names]
    flags = {}
    for name in names:
        was, now = expected[name], new[name]
        differs = was.ne_missing(now)
        if was.dtype == NUMBER:
            differs &= ((was - now).abs() > 1e-12 * was.abs()).fill_null(True)
        flags[name] = differs
    return pl.DataFrame(flags)


def continuing(
    roll: RollForward, old: pl.DataFrame, opening: pl.Series, new: pl.DataFrame, closing: pl.Series
) -> pl.DataFrame:
    """The steps of each policy of the previous date. Rows of `new` are null for those that left."""
    period, stays = roll.period, new["policy_id"].is_not_null()
    values, paid = roll.values(), roll.paid["instalments"] + roll.paid["on_death"]
    paid_grown, actual = roll.paid["present_value"] * period.accumulation, values["redescribed"]
    # Rounded ages, and selection that waits for the start, do not simply grow older.
    rebased = period.basis.age_basis != "exact" or any(
        e.table.select is not None for e in period.basis.mortality
    )
    same_data = _on_old_basis(roll.policies, period) if rebased else actual

    flags = _changed_fields(roll.policies, new, period)
    differs = stays & flags.select(pl.any_horizontal(pl.all())).to_series()
    scheduled = roll.policies["annual_amount"].clip(lower_bound=0)
    amount_gap = (new["annual_amount"] - scheduled).fill_null(0.0)
    only_amount = ~flags.drop("annual_amount").select(pl.any_horizontal(pl.all())).to_series()
    rounded = only_amount & (roll.increased | (scheduled == 0)) & (amount_gap.abs() <= ROUNDING)
    # A value that is in proportion to the amount need only be scaled.
    scaled = differs & only_amount & (scheduled > 0) & (old["escalation_amount"] == 0)
    revalued = (differs & ~scaled).arg_true()
    new_data = (same_data * (1 + amount_gap / scheduled)).zip_with(scaled, same_data)
    new_data.scatter(revalued, _on_old_basis(new[revalued], period))

    kept = stays.arg_true()
    basis = _basis_steps(new[kept], closing[kept], new_data[kept], period)
    basis = {
        step: pl.zeros(old.height, eager=True).scatter(kept, amounts)
        for step, amounts in basis.items()
    }
    data_gap = new_data - same_data
    moved = (data_gap.abs() > 1e-9 * same_data) | (amount_gap.abs() > 1e-9 * scheduled)
    listed = (differs & ~rounded).arg_true()
    names = (pl.when(name).then(pl.lit(name)) for name in flags.columns)
    fields = (
        flags[listed].select(pl.concat_str(names, separator=", ", ignore_nulls=True)).to_series()
    )
    return pl.DataFrame(
        {
            "policy_id": new["policy_id"].fill_null(old["policy_id"]),
            "opening": opening,
            "interest": opening * (period.accumulation - 1) - (paid_grown - paid),
            "payments": data_gap * rounded - paid,
            "mortality": values["left"] + paid_grown - opening * period.accumulation,
            "exits": -actual * ~stays,
            "data_changes": data_gap * ~rounded,
            "mortality_basis": basis["mortality_basis"] + (same_data - actual) * stays,
            "interest_basis": basis["interest_basis"],
            "closing": closing.fill_null(0.0),
            "stays": stays,
            "opening_amount": old["annual_amount"],
            "scheduled_amount": scheduled + amount_gap * rounded,
            "closing_amount": new["annual_amount"],
            "changed_fields": fields.clear(old.height).scatter(listed, fields),
        }
    ).with_columns(
        event=pl.when(roll.died[""] | roll.died["_2"])
        .then(pl.lit("died"))
        .when(~stays)
        .then(pl.lit("left"))
        .when(moved & ~rounded)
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
    """Each step's `MEASURES` by segment values. A policy that changes segment is a data change."""
    keys = list(segment_values(segments))
    now = new.select(**segment_values(segments))
    one, zero, closing_amount = pl.lit(1.0), pl.lit(0.0), pl.col("closing_amount")
    later = {step: (pl.col(step), zero, zero) for step in STEPS[7:9]}
    later["closing"] = (pl.col("closing"), one, closing_amount)
    if old is None:
        return _summed(
            steps, now, {"new_business": (pl.col("new_business"), one, closing_amount), **later}
        )

    then = old.select(**segment_values(segments))
    stays, scheduled = pl.col("stays"), pl.col("scheduled_amount")
    earlier = {
        "opening": (pl.col("opening"), one, pl.col("opening_amount")),
        "interest": (pl.col("interest"), zero, zero),
        "payments": (pl.col("payments"), zero, scheduled - pl.col("opening_amount")),
        "mortality": (pl.col("mortality"), zero, zero),
        "exits": (pl.col("exits"), -1.0 * ~stays, -scheduled * ~stays),
    }
    later["data_changes"] = (pl.col("data_changes"), zero, closing_amount - scheduled)
    parts = [_summed(steps, then, earlier), _summed(steps, now, later, steps["stays"])]
    if keys:
        moves = (
            steps["stays"]
            & pl.select(pl.any_horizontal(then[key] != now[key] for key in keys)).to_series()
        )
        carried = pl.col("opening") + pl.sum_horizontal(STEPS[1:4])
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
