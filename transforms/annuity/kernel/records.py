"""Packing payments, interest and life tables into the records that the kernel reads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.basis import LIVES, Curve
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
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

from .compiled import Record
from .workspace import MOST_SPANS, record, row_length, zeros


class Book(NamedTuple):
    """`Payments`, with a row for each choice.

    `lives` has the first and the second, and then any for when they are widowed. Cohort −1 is a
    life that is known to live until its `death`. `ways` has each one's `share` of its choice, and
    its `size` over the choice's mean.
    """

    policies: Record
    lives: Record
    streams: Record
    sums: Record
    ways: Record


class Amounts(NamedTuple):
    """Each choice's `amount` and the `indices`, on the basis and then on any stresses."""

    amount: Floats
    indices: Floats


class Interest(NamedTuple):
    """`discounts` is by day of the month, and then month. `deferment` is empty, or has the
    `deferment_factors`. Continuous payment is cut at the days in `cuts`."""

    discounts: Floats
    deferment: Floats
    cuts: Floats
    own_curves: Floats


class Mortality(NamedTuple):
    """By table, cohort and year of age. The first table is the basis, and any others are stresses.

    `forces` is empty where deaths are uniform. Nobody outlives the `years` of a table, or the
    `longest` of them all. `in_hand` has the life table last used, for each table and life.
    """

    alive: Floats
    forces: Record
    years: Integers
    longest: Integers
    in_hand: Record


_POLICY = (
    *(name for name in names_of(Instalment) if name != "amount"),
    *(f"minimum_{name}" for name in names_of(Minimum)),
    *("weight", "start", "step", "first_pay_date", "outstanding", "first_month"),
    *("died_before_start", "as_if_started", "own_force", "own_place", "dependent"),
)
_OF_CHOICE = ("weight", "first_way", "end_way")
_WHOLE = ("start", "step", "first_pay_date", "first_month", "cohort", "first_way", "end_way")
_WHOLE_OF_INSTALMENT = ("first_change", "changes_made", "index", "revaluation")
_TRUE_OR_FALSE = ("died_before_start", "as_if_started", "dependent", "on_survival")
_OF_MINIMUM = ("minimum_on_first_life", "minimum_by_instalments", "minimum_from_start")
_KINDS: dict[str, type] = dict.fromkeys((*_WHOLE, *_WHOLE_OF_INSTALMENT), int) | dict.fromkeys(
    (*_TRUE_OR_FALSE, *_OF_MINIMUM), bool
)
_FORCES = record(force=float, force_before=float, gompertz_share=float, growth=float, linear=bool)


def book_of(payments: Payments) -> Book:
    frame = payments.frame
    assert 2 * len(payments.streams) < MOST_SPANS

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
            "exists": column(f"exists{life}", 1.0),
        }
        for role, life in roles.items()
        if f"cohort{role}" in frame.columns
    ]
    return Book(
        _packed(frame, [policy], tuple(policy))[:, 0],
        _packed(frame, lives, tuple(lives[0])),
        _packed(frame, [fields_of(name) for name in payments.streams], names_of(Stream)),
        _packed(frame, [fields_of(name, LumpSum) for name in payments.sums], names_of(LumpSum)),
        _ways(payments.ways),
    )


def _packed(
    frame: pl.DataFrame, parts: Sequence[Mapping[str, pl.Expr]], names: Sequence[str]
) -> Record:
    """With a row for each choice and a column for each part."""
    kinds = record(*((name, _KINDS.get(name, float)) for name in names))
    packed = np.zeros((frame.height, len(parts)), kinds)
    for at, part in enumerate(parts):
        for column in frame.select(**part):
            packed[column.name][:, at] = column.to_numpy()
    return packed


def _ways(ways: pl.DataFrame | None) -> Record:
    packed = np.zeros(0 if ways is None else ways.height, record(share=float, size=float))
    if ways is not None:
        choice, share, size = (ways[name].to_numpy() for name in ("choice", "share", "size"))
        packed["share"], packed["size"] = share, size / np.bincount(choice, share * size)[choice]
    return packed


def amounts_of(each: Sequence[Payments]) -> Amounts:
    return Amounts(
        np.array([payments.frame["amount"].to_numpy() for payments in each], float),
        np.array([payments.indices.values.to_numpy() for payments in each]),
    )


def differs_from_last(book: Book, amounts: Amounts) -> NDArray[np.bool_]:
    """Whether each row's payments may differ from those of the row before."""
    differs = np.ones(len(book.policies), bool)
    differs[1:] = (amounts.amount[:, 1:] != amounts.amount[:, :-1]).any(axis=0)
    for part in (book.policies, book.lives, book.streams, book.sums):
        # Records are compared eight bytes at a time, which is far quicker than field by field.
        words = part.view(np.int64).reshape(len(part), part.nbytes // 8 // len(part))
        changes = words[1:] != words[:-1]
        for name in _OF_CHOICE if part is book.policies else ():
            changes[:, part.dtype.fields[name][1] // 8] = False
        differs[1:] |= changes.any(axis=1)
    return differs


def interest_of(curve: Curve, days: int, cuts: Floats, own_curves: Floats) -> Interest:
    """Continuous payment is also cut at the curve's terms."""
    return Interest(
        daily_discounts(curve, days).to_numpy().reshape(-1, MONTH).T.copy(),
        deferment_factors(curve, days) if curve.before_start else np.zeros(0),
        np.union1d([*(YEAR * term for term in curve.terms[:-1]), np.inf], cuts),
        own_curves,
    )


def mortality_of(tables: Sequence[Survival], most_dates: int) -> Mortality:
    years, width = np.array([each.years for each in tables]), max(each.width for each in tables)
    alive = np.zeros((*years.shape, width))
    forces = np.zeros((*years.shape, 0 if tables[0].uniform else width), _FORCES)
    for number, survival in enumerate(tables):
        for column in survival.table.drop("dying", strict=False):
            by_year = alive if column.name == "alive" else forces[column.name]
            by_year[number, :, : survival.width] = column.to_numpy().reshape(-1, survival.width)
    months = row_length(most_dates)
    life_table = record(
        cohort=int,
        years=int,
        is_linear=bool,
        is_gompertz=bool,
        alive=(float, (months // 12,)),
        forces=(_FORCES, (months // 12,)),
        by_month=(float, (months,)),
    )
    in_hand = zeros(len(tables) * 2 * len(LIVES), life_table).reshape(len(tables), -1)
    in_hand["cohort"] = -1
    return Mortality(alive, forces, years, years.max(axis=0), in_hand)
