"""From each policy's steps to the rows that are stored, and to partial sums by segment values.

`steps` has the columns of `STEP_COLUMNS`. There is no `old` for the policies that have arrived.
"""

from collections.abc import Sequence

import polars as pl

from dewitt.schemas.analysis_tables import NO_REASON, POLICY_MOVEMENTS
from dewitt.schemas.policies import COUNT, HAS_LEFT
from dewitt.transforms.assumptions.arithmetic import sum_of
from dewitt.transforms.portfolio.sql.queries import segment_values, sums_by

from .movements import BASIS_STEPS

MEASURES = ("amount", "policies", "annual_amount")
IN_FORCE = ("policies_in_force", "lives_in_force")
# For a policy that is `under` a step, these belong to that one.
_CHANGES = ("exits", "new_business", "data_changes")
# The steps by which a policy comes into force or leaves it. Where several do, the first counts.
CAUSES = (
    "mortality",
    "retirements",
    "exits",
    "rejected",
    "new_business",
    "payments",
    "data_changes",
)
_OF_VALUE_ALONE = (
    "interest",
    "owed",
    "mortality",
    "inflation",
    "service_cost",
    "salary",
    "retirements",
)
_UNDER = pl.col("under")
# A row that is dropped once it has ended, as after a death, is no exit.
IS_EXIT = HAS_LEFT | (pl.col("left") & _UNDER.is_null() & (pl.col("exits") != 0))
# What one or the other kind of policy lacks. A figure is then 0, and a flag false.
_FIGURES = (*_OF_VALUE_ALONE, *_CHANGES, "opening", "entry_expenses", "suspended")
_FLAGS = ("gone", "rejected", "retired", "withdrew", "increased", "changed", "in_service")
_DATES = ("entry_date", "start_date", "leaving_date", "increase_date")
STEP_COLUMNS = {
    **dict.fromkeys(_FIGURES, pl.lit(0.0)),
    **dict.fromkeys(_FLAGS, pl.lit(False)),
    **dict.fromkeys(_DATES, pl.lit(None, pl.Date)),
    **dict.fromkeys(("kind", "changed_fields"), pl.lit(None, pl.String)),
    "premium": pl.lit(None, pl.Float64),
}


def completed(steps: pl.DataFrame) -> pl.DataFrame:
    return steps.with_columns(**{n: e for n, e in STEP_COLUMNS.items() if n not in steps.columns})


def policy_rows(steps: pl.DataFrame) -> pl.DataFrame:
    def with_moved(step: str) -> pl.Expr:
        own = pl.when(_UNDER.is_null() | (step not in _CHANGES)).then(step).otherwise(0.0)
        return own + pl.when(_UNDER.eq(step)).then(pl.sum_horizontal(_CHANGES)).otherwise(0.0)

    blank = pl.DataFrame(schema={c.name: c.dtype for c in POLICY_MOVEMENTS.own_columns})
    rows = pl.concat([blank, steps.drop_nulls("event")], how="diagonal")
    return (
        rows.with_columns(pl.col(pl.Float64).fill_null(0.0))
        .with_columns(
            *(with_moved(step) for step in (*_CHANGES, "mortality", "retirements")),
            change=pl.col("closing") - pl.col("opening"),
        )
        .select(blank.columns)
    )


def exit_rows(steps: pl.DataFrame) -> pl.DataFrame:
    """A reinstatement undoes its exit."""
    left = steps.filter(IS_EXIT).select(
        reason="exit_reason", policies=1, released=-pl.col("exits"), paid="exit_amount"
    )
    back = steps.filter("reinstated", _UNDER == "exits").select(
        reason="returned_reason",
        policies=-1,
        released=-pl.col("new_business") - pl.col("data_changes"),
        paid=-pl.col("returned_amount"),
    )
    rows = pl.concat([left, back])
    return rows.with_columns(pl.col("reason").fill_null(NO_REASON), pl.col("paid").fill_null(0.0))


def in_force(
    steps: pl.DataFrame, old: pl.DataFrame | None, new: pl.DataFrame, segments: Sequence[str]
) -> pl.DataFrame:
    """The parts of `in_force.sql`."""
    causes = {"new_business": pl.lit(old is None)}
    if old is not None:
        ended = pl.all_horizontal(pl.col("closing", "exits", "data_changes") == 0)
        causes |= {"mortality": ended & pl.col("died"), "exits": pl.col("left"), "payments": ended}
    numbers = (pl.when(causes[step]).then(at) for at, step in enumerate(CAUSES) if step in causes)
    under = _UNDER.replace_strict(CAUSES, range(len(CAUSES)), return_dtype=pl.Int32)
    step = steps.select(step=pl.coalesce(under, *numbers, CAUSES.index("data_changes"))).to_series()
    names = (f"{what}_{when}" for what in ("policies", "lives") for when in ("then", "now"))
    parts = [pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))]
    for policies, value, when in ((old, "opening", "then"), (new, "closing", "now")):
        if policies is not None:
            keys = pl.DataFrame([*segment_values(policies, segments), step])
            counts = {f"policies_{when}": pl.lit(1.0), f"lives_{when}": COUNT}
            rows = policies.select("life_id", *keys, **counts).filter(steps[value] > 0)
            alone = rows.filter(pl.col("life_id").is_null()).drop("life_id")
            parts += [rows.drop_nulls("life_id"), sums_by(alone, keys.columns)]
    return pl.concat(parts, how="diagonal").with_columns(pl.col(pl.Float64).fill_null(0.0))


def partial_sums(
    steps: pl.DataFrame, old: pl.DataFrame | None, new: pl.DataFrame, segments: Sequence[str]
) -> pl.DataFrame:
    """Each step's `MEASURES` by segment values. A policy that changes segment is a data change.
    All steps but `expenses` and the two ends are of the benefits alone."""
    now = segment_values(new, segments)
    keys = now.columns
    one, zero, closing_amount = pl.lit(1.0), pl.lit(0.0), pl.col("closing_amount")
    later = {step: (pl.col(step), zero, zero) for step in BASIS_STEPS}
    later["expenses"] = (pl.col("closing_expenses"), zero, zero)
    later["closing"] = (pl.col("closing") + pl.col("closing_expenses"), one, closing_amount)
    if old is None:
        later |= {
            step: (pl.col(step), zero, zero) for step in (*_OF_VALUE_ALONE, "payments", "exits")
        }
        later["new_business"] = (pl.col("new_business"), one, closing_amount)
        return _summed(steps, now, later)

    then = segment_values(old, segments)
    stays, scheduled = ~steps["gone"], pl.col("scheduled_amount")
    earlier = {
        "opening": (pl.col("opening") + pl.col("opening_expenses"), one, pl.col("opening_amount")),
        "payments": (pl.col("payments"), zero, scheduled - pl.col("opening_amount")),
        **{step: (pl.col(step), zero, zero) for step in _OF_VALUE_ALONE},
        "expenses": (-pl.col("opening_expenses"), zero, zero),
        "exits": (pl.col("exits"), -one * ~stays, -scheduled * ~stays),
    }
    later["data_changes"] = (pl.col("data_changes"), zero, closing_amount - scheduled)
    parts = [_summed(steps, then, earlier), _summed(steps, now, later, stays)]
    if keys:
        moves = (
            stays & pl.select(pl.any_horizontal(then[key] != now[key] for key in keys)).to_series()
        )
        carried = pl.col("opening") + sum_of(map(pl.col, (*_OF_VALUE_ALONE, "payments", "exits")))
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
    rows = steps.with_columns(**columns).select(*columns, "under").with_columns(*values)
    sums = sums_by(rows if chosen is None else rows.filter(chosen), [*keys, "under"])
    return pl.concat(
        sums.select(
            *keys,
            *(pl.col(f"{step} {name}").alias(name) for name in MEASURES),
            step=_UNDER.fill_null(step) if step in _CHANGES else pl.lit(step),
        )
        for step in measures
    )


def with_erased(rows: pl.DataFrame, totals: pl.DataFrame, end: str, step: str) -> pl.DataFrame:
    """Make one `end` of the movements agree with its date's totals, which include erased policies.

    Those of the opening date leave as exits, and those of the closing date come as new business.
    """
    keys, sign = ["segment", "value"], -1 if end == "opening" else 1
    stored = totals.rename({"reserve": "amount"}).select(
        *keys, pl.col(*MEASURES, *IN_FORCE).name.prefix("stored_")
    )
    joined = rows.join(stored, keys, "left", maintain_order="left")
    weight = (pl.col("step") == end).cast(pl.Int64) + sign * (pl.col("step") == step).cast(pl.Int64)
    gaps = {
        name: (pl.col(f"stored_{name}") - pl.col(name)).filter(step=end).first().over(keys)
        for name in (*MEASURES, *IN_FORCE)
    }
    return joined.with_columns(
        pl.col(name) + weight * gap.fill_null(0) for name, gap in gaps.items()
    ).select(rows.columns)
