"""Packing payments and their life tables into the kernel's arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Curve
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.interest import daily_discounts, deferment_factors
from dewitt.transforms.assumptions.survival import WIDOWED, Survival
from dewitt.transforms.benefits.payments import (
    Instalment,
    LumpSum,
    Minimum,
    Payments,
    Stream,
    fields_of,
    names_of,
)

from .arrays import LIFE_TABLE, Arrays
from .compiled import Record

_POLICY = (
    *names_of(Instalment),
    *(f"minimum_{name}" for name in names_of(Minimum)),
    *("policy", "weight", "start", "step", "first_pay_date", "outstanding", "first_month"),
    *("died_before_start", "as_if_started", "own_force", "dependent"),
)
# `timeline.lay_out` fills these in.
_LAID_OUT = ("count", "first_date", "gap", "early", "spans", "has_sums", "on_death", "shape")
_WHOLE = {*_LAID_OUT, "start", "step", "first_pay_date", "first_month", "cohort", "policy"}
_WHOLE |= {"first_change", "changes_made", "index", "revaluation", "first_way", "end_way"}


def records(payments: Payments) -> tuple[Record, Record, Record, Record]:
    """The first four of `Arrays`. Cohort −1 is a life that is known to live until its `death`."""
    frame = payments.frame

    def column(name: str, absent: float) -> pl.Expr:
        return pl.col(name) if name in frame.columns else pl.lit(absent)

    policy = {name: pl.col(name) for name in _POLICY} | {"until": column("until", np.inf)}
    policy |= {name: column(name, 0) for name in ("first_way", "end_way")}
    roles = {life: life for life in LIVES} | {role: life for life, role in WIDOWED.items()}
    lives = [
        {
            "cohort": pl.col(f"cohort{role}"),
            "since_birthday": pl.col(f"since_birthday{life}"),
            "death": column(f"death{life}", 0.0),
        }
        for role, life in roles.items()
        if f"cohort{role}" in frame.columns
    ]
    return (
        _packed(frame, [policy], (*policy, *_LAID_OUT))[:, 0],
        _packed(frame, lives, tuple(lives[0])),
        _packed(frame, [fields_of(name) for name in payments.streams], names_of(Stream)),
        _packed(frame, [fields_of(name, LumpSum) for name in payments.sums], names_of(LumpSum)),
    )


def _packed(
    frame: pl.DataFrame, parts: Sequence[Mapping[str, pl.Expr]], names: Sequence[str]
) -> Record:
    """A structured array, with a row for each choice and a column for each part."""
    types = [(name, np.int64 if name in _WHOLE else np.float64) for name in names]
    packed = np.zeros((frame.height, len(parts)), types)
    for at, part in enumerate(parts):
        for column in frame.select(**part):
            packed[column.name][:, at] = column.to_numpy()
    return packed


def life_tables(survival: Survival, spare: int = 0) -> Floats:
    """With so many `spare` columns after each cohort's."""
    names = LIFE_TABLE[: 1 if survival.uniform else None]
    by_cohort = [survival.table[name].to_numpy().reshape(len(survival.years), -1) for name in names]
    tables = np.pad(np.array(by_cohort, float), ((0, 0), (0, 0), (0, spare)))
    return tables.reshape(len(names), -1)


def arrays(
    packed: tuple[Record, Record, Record, Record],
    payments: Payments,
    survival: Survival,
    curve: Curve,
    days: int,
) -> Arrays:
    """Continuous payment is cut at the curve's terms."""
    discounts = daily_discounts(curve, days).to_numpy().reshape(-1, MONTH).T
    return Arrays(
        *packed,
        life_tables(survival),
        survival.years,
        discounts.copy(),
        deferment_factors(curve, days) if curve.before_start else np.zeros(0),
        payments.indices.values.to_numpy(writable=True),
        np.array([*(YEAR * term for term in curve.terms[:-1]), np.inf]),
        _sizes(payments.ways),
    )


def _sizes(ways: pl.DataFrame | None) -> Floats:
    if ways is None:
        return np.zeros((2, 0))
    choice, share, size = (ways[name].to_numpy() for name in ("choice", "share", "size"))
    return np.array([share, size / np.bincount(choice, share * size)[choice]])
