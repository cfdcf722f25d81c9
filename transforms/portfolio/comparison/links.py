"""What the policies that are in only one of two valuations have to do with the other."""

from typing import NamedTuple

import polars as pl

from dewitt.schemas.policies import FACTS, has_life, is_dead, row_id, survivors_pension
from dewitt.schemas.results import POLICIES
from dewitt.transforms.lake.valuation import Valuation

_PLACE = ["part", "place"]
HOLDER = pl.coalesce("life_id", "policy_id")


class Links(NamedTuple):
    """Each row has a policy's partition and place in it, and any step that its coming or going is
    `under`, in place of new business, an exit or a change of data.

    One of the `arrivals` that `is_back` has its row of `absent`. It has been paid under another id
    or its own before the day `paid_until`, or throughout if that is null. `kind` is `entry` for a
    person who is new. One of the `earlier` may have a death that a survivor's row has `implied`.
    """

    arrivals: pl.DataFrame
    earlier: pl.DataFrame


def placed(valuation: Valuation) -> pl.LazyFrame:
    """Its policies under our columns alone, with their places and their `row_id`."""
    parts = (valuation.scan(POLICIES, number) for number in valuation.partitions())
    return pl.concat(
        rows.select(*POLICIES.schema, row_id=row_id(rows.collect_schema()))
        .with_row_index("place")
        .with_columns(pl.col("place").cast(pl.Int64), part=pl.lit(number, pl.Int64))
        for number, rows in enumerate(parts)
    )


def _among(rows: pl.LazyFrame, column: pl.Expr, wanted: pl.Series) -> pl.Expr:
    """Whether each of some rows has a value that `rows` have. Only the `wanted` are looked for."""
    values = rows.select(column).filter(pl.first().is_in(wanted.drop_nulls().implode()))
    return pl.lit(wanted.is_in(values.collect().to_series().implode()).fill_null(False))


def links(
    earlier: Valuation, later: Valuation, matches: pl.DataFrame, absent: pl.DataFrame
) -> Links:
    old, new = placed(earlier), placed(later)
    in_old, in_new = (
        matches.lazy().select(
            part=pl.col(f"{side}_part").cast(pl.Int64),
            place=f"{side}_row",
            paired=pl.col(f"{other}_row").is_not_null(),
        )
        for side, other in (("earlier", "later"), ("later", "earlier"))
    )
    gone = (
        old.select(*_PLACE, "policy_id", "life_id", "row_id").join(in_old, _PLACE, "anti").collect()
    )
    names = [
        "policy_id",
        "life_id",
        "row_id",
        "survivor_of",
        "issue_date",
        "start_date",
        "birth_date",
        "sex",
    ]
    unpaired = new.select(*_PLACE, *names).join(in_new.filter("paired"), _PLACE, "anti")
    arrived = unpaired.join(in_new, _PLACE, "left").sort(_PLACE).collect()

    members = _bereaved(old, new, arrived, later)
    began = pl.coalesce("issue_date", "start_date")
    is_old = ~began.is_between(earlier.day, later.day).fill_null(False)
    # A pension may move between the tranches of a row, or from one of its holder's ids to another.
    is_moved = is_old & (
        _among(old, pl.col("row_id"), arrived["row_id"])
        | pl.col("life_id").is_in(gone["life_id"].drop_nulls().implode()).fill_null(False)
    )
    arrived = arrived.with_columns(is_moved=is_moved)
    arrived = arrived.join(
        absent.drop("valuation_date", "life_id"), "policy_id", "left", maintain_order="left"
    )
    # An id that has gone may be given to a policy that begins later.
    is_back = pl.col("paid_until").is_not_null() & ~began.is_between(
        "paid_until", later.day, "right"
    ).fill_null(False)
    was_dead = pl.col("death_date").is_not_null() & pl.col("exit_date").is_null()
    was_known = pl.col("policy_id").is_in(members.filter("was_known")["survivor"].implode())
    survives = pl.col("survivor_of").is_not_null() | was_known
    retires = pl.col("paired").is_not_null()
    steps = {
        "retirements": retires,
        "rejected": is_back & pl.col("is_rejected"),
        "mortality": (is_back & was_dead) | (~is_back & survives),
        "exits": is_back,
        "data_changes": pl.col("is_moved"),
    }
    under = pl.coalesce(pl.when(applies).then(pl.lit(step)) for step, applies in steps.items())
    arrivals = arrived.select(
        *_PLACE,
        *FACTS,
        under=under,
        is_back=is_back & ~retires,
        kind=pl.when(under.is_null() | (survives & ~is_back & ~retires)).then(pl.lit("entry")),
        paid_until=pl.when(is_back & ~retires)
        .then("paid_until")
        .when(retires | (survives & ~was_known))
        .then("start_date"),
    )

    moved_to = arrived.filter(arrivals["under"] == "data_changes")["life_id"].drop_nulls()
    has_moved = _among(new, pl.col("row_id"), gone["row_id"]) | pl.col("life_id").is_in(
        moved_to.implode()
    )
    linked = [
        members.select(*_PLACE, under=pl.lit("mortality"), implied="implied"),
        gone.filter(has_moved).select(*_PLACE, under=pl.lit("data_changes")),
    ]
    return Links(
        arrivals, pl.concat(linked, how="diagonal").unique(_PLACE, keep="first").sort(_PLACE)
    )


def _bereaved(
    old: pl.LazyFrame, new: pl.LazyFrame, arrived: pl.DataFrame, later: Valuation
) -> pl.DataFrame:
    """The earlier policies whose `survivor` has arrived, and whether that spouse `was_known`."""
    members = old.select(
        *_PLACE,
        "policy_id",
        "life_id",
        "row_id",
        "birth_date_2",
        "sex_2",
        was_known=has_life("_2"),
        pays=(survivors_pension() > 0) & pl.col("death_date_2").is_null(),
    )
    survivors = arrived.lazy().select(
        "survivor_of", "birth_date", "sex", survivor="policy_id", implied="start_date"
    )
    if arrived.is_empty():
        members, new = members.head(0), new.head(0)
    named = survivors.drop_nulls("survivor_of")
    found = [
        members.join(named, left_on=key, right_on="survivor_of")
        for key in ("policy_id", "life_id", "row_id")
        if arrived["survivor_of"].count()
    ]
    # A birth date is shared by many, so the member's row must also have given up the spouse.
    given_up = new.filter(is_dead("", later.day), survivors_pension().fill_null(0) == 0).select(
        "policy_id"
    )
    unnamed = survivors.filter(pl.col("survivor_of").is_null()).drop_nulls("birth_date")
    found.append(
        members.filter("pays")
        .join(given_up, "policy_id", "semi")
        .join(
            unnamed,
            left_on=["birth_date_2", "sex_2"],
            right_on=["birth_date", "sex"],
            nulls_equal=True,
        )
    )
    rows = pl.concat(each.select(*_PLACE, "survivor", "was_known", "implied") for each in found)
    return rows.sort(*_PLACE, "survivor").collect()
