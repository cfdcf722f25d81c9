"""A scheme's members: ages in place of dates, and pensions as they stood at leaving."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import (
    DEATH,
    EXIT_NAMES,
    IS_FROM_SERVICE,
    NOT_EXITS,
    PENSIONS,
    SHARES_ROWS_AMOUNT,
    row_id,
)
from dewitt.transforms.assumptions.arithmetic import look_up, ratio
from dewitt.transforms.assumptions.calendar import years_between
from dewitt.transforms.assumptions.indices import Indices

from . import actives, revaluation
from .lives import LATE_GROWTH, birthday
from .matching import first_match
from .payments import PER_YEAR, Instalment

IS_AT_LEAVING = pl.col("amount_at_leaving").is_not_null()


def term_years(day: date) -> pl.Expr:
    """It is negative where `end_age` came before the start."""
    start = pl.col("start_date").fill_null(day)
    return pl.min_horizontal("term_years", years_between(start, pl.col("end_birthday")))


def with_survivor_amounts_shared(rows: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """A row's survivor_amount is shared among its tranches by their pensions."""
    if SHARES_ROWS_AMOUNT not in rows.columns or not rows["survivor_amount"].count():
        return rows.drop(SHARES_ROWS_AMOUNT, strict=False)
    shares = pl.col(SHARES_ROWS_AMOUNT).fill_null(False)
    accrual = actives.yearly_accrual(first_match(rows, basis.conditions["actives"], day), basis)
    pension = pl.coalesce(pl.max_horizontal(PENSIONS), accrual * pl.col("service"), 0.0)
    rows = rows.with_columns(pl.when(shares).then(pension).alias("#pension"))
    total, tranches = pl.col("#pension").sum().over("row"), shares.sum().over("row")
    part = pl.when(total > 0).then(pl.col("#pension") / total).otherwise(1 / tranches)
    amount = pl.col("survivor_amount") * pl.when(shares).then(part).otherwise(1.0)
    return rows.with_columns(amount).drop(SHARES_ROWS_AMOUNT, "#pension")


def completed(rows: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """Rows that keep the rules, with the start, the amount and the death that they imply."""
    retires, amount = pl.col("retirement_birthday"), pl.col("annual_amount")
    rows = with_exits_so_far(rows, day).with_columns(
        retirement_birthday=pl.when(pl.col("start_date").is_null()).then(
            birthday(pl.col("retirement_age"), day)
        ),
        end_birthday=birthday(pl.col("end_age"), day),
        amount_at_leaving=pl.when(pl.col("amount_at_leaving") > 0).then("amount_at_leaving"),
        is_from_service=pl.when(pl.coalesce(PENSIONS).is_null()).then(True),
    )
    earned = actives.yearly_accrual(actives.rules_of(rows, basis, day), basis) * pl.col("service")
    rows = rows.with_columns(
        annual_amount=pl.when(IS_FROM_SERVICE).then(earned).otherwise(amount.fill_null(0.0)),
        is_in_service=pl.when(actives.entry_of(rows, basis, day).is_not_null()).then(True),
    )
    rows = rows.with_columns(start_date=pl.coalesce("start_date", retires.clip(lower_bound=day)))
    held = revaluation.since_leaving(basis, day, so_far=True).held
    growth = pl.when(IS_AT_LEAVING).then(held).otherwise(1.0) * LATE_GROWTH
    # The survivor's amount is as at the same date as the member's.
    return rows.with_columns(
        pl.col("survivor_amount") * growth,
        annual_amount=pl.col("amount_at_leaving").fill_null(amount) * growth,
    )


def as_given(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """Valid policies as an extract would give them: `completed` undone."""
    held = revaluation.since_leaving(basis, day, so_far=True).held
    growth = pl.when(IS_AT_LEAVING).then(held).otherwise(1.0) * LATE_GROWTH
    return policies.with_columns(
        pl.col("survivor_amount") / growth,
        pl.when(~IS_AT_LEAVING & ~IS_FROM_SERVICE).then(pl.col("annual_amount") / growth),
        pl.when(pl.col("retirement_birthday").is_null()).then("start_date"),
    ).drop("retirement_birthday", "end_birthday", "is_in_service", "is_from_service")


def with_exits_so_far(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """An exit by death is only a death, with what was paid on it."""
    died = pl.col("exit_reason") == DEATH
    has_left = ~died & ~pl.col("exit_reason").is_in(NOT_EXITS) & (pl.col("exit_date") <= day)
    return rows.with_columns(
        pl.when(has_left).then(pl.col("exit_date", "exit_reason")),
        pl.when(has_left | (died & (pl.col("exit_date") <= day))).then("exit_amount"),
        death_date=pl.coalesce("death_date", pl.when(died).then("exit_date")),
    )


def follows_history(basis: Basis, index: str) -> pl.Expr:
    return IS_AT_LEAVING & revaluation.revalued_by(basis, index)


def from_leaving(instalment: Instalment, indices: Indices, day: date) -> Instalment:
    """The floor and the cap of an amount at leaving run from then, so it is revalued afresh."""
    today = indices.place_of_revaluation(pl.col("revaluation"), pl.lit(0))
    index, floor, cap = (
        ratio(so_far, look_up(indices.values, today + at))
        for at, so_far in enumerate(revaluation.since_leaving(indices.basis, day))
    )
    changes = {
        "amount": ratio(pl.col("amount_at_leaving") * LATE_GROWTH * index, PER_YEAR),
        "floor_so_far": pl.when(IS_AT_LEAVING).then(ratio(floor, index)),
        "cap_so_far": pl.when(IS_AT_LEAVING).then(ratio(cap, index)),
    }
    return replace(
        instalment,
        **{name: own.fill_null(getattr(instalment, name)) for name, own in changes.items()},
    )


def listed_exits(policies: pl.DataFrame, exits: pl.DataFrame) -> pl.DataFrame:
    """Each policy's exit, if its id or its row's is listed. The first of them has what was paid."""
    if exits.is_empty():
        return exits.select(EXIT_NAMES).clear(policies.height)
    own, listed = pl.col("policy_id"), exits["policy_id"].implode()
    ids = policies.select(pl.when(own.is_in(listed)).then(own).otherwise(row_id(policies.columns)))
    found = ids.join(exits, "policy_id", "left", maintain_order="left")
    return found.with_columns(pl.col("exit_amount") * own.is_first_distinct()).select(EXIT_NAMES)
