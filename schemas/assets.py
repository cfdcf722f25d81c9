"""The columns of an asset, and what makes one valid."""

from collections.abc import Collection, Iterator
from datetime import date

import polars as pl

from .basis import MAX_YEARS
from .checks import Rule, Schema, schema_of
from .columns import DATE, NUMBER, TEXT, Column
from .policy_rules import MAX_AMOUNT
from .settings import RATE_LIMIT

KINDS = ("cash", "bond", "growth")
ASSET_COLUMNS = (
    Column("asset_id", TEXT, "Unique name of the asset."),
    Column("kind", TEXT, "`cash`, `bond`, or `growth` for shares, property and the like."),
    Column("market_value", NUMBER, "With accrued interest. A bond needs none.", "money"),
    Column("nominal", NUMBER, "A bond's face value.", "money"),
    Column("coupon", NUMBER, "A bond's yearly rate on its nominal."),
    Column("maturity_date", DATE, "When a bond pays its nominal and its last coupon."),
    Column("frequency", TEXT, "Coupons a year: 1, 2, 4 or 12.", default="2"),
    Column("index", TEXT, "The `[inflation]` index by which a bond's payments grow."),
    Column("index_ratio", NUMBER, "That index's growth so far, if `nominal` does not include it."),
    Column("units", NUMBER, "How many are held. With `price`, in place of `market_value`."),
    Column("price", NUMBER, "Of one unit. With no `units`, a bond's clean price per 100.", "money"),
    Column("clean_value", NUMBER, "With `accrued_interest`, in place of `market_value`.", "money"),
    Column("accrued_interest", NUMBER, "Added to a `clean_value` or a `price`.", "money"),
)
ASSET_MONEY = tuple(column.name for column in ASSET_COLUMNS if column.unit == "money")
ASSET_NAMES = tuple(column.name for column in ASSET_COLUMNS)
IS_BOND = pl.col("kind") == "bond"
IS_LINKED = IS_BOND & pl.col("index").is_not_null()


def with_market_values(assets: pl.DataFrame) -> pl.DataFrame:
    price = pl.col("price")
    clean = pl.coalesce("clean_value", pl.col("units") * price, pl.col("nominal") * price / 100)
    with_interest = clean + pl.col("accrued_interest").fill_null(0)
    return assets.with_columns(pl.col("market_value").fill_null(with_interest))


def _rules(day: date, indices: Collection[str], includes_growth: bool | None) -> Iterator[Rule]:
    value, nominal, maturity = map(pl.col, ("market_value", "nominal", "maturity_date"))
    yield "asset_id", pl.col("asset_id").is_not_null(), "empty; fill it in"
    yield "asset_id", pl.col("asset_id").is_unique(), "given twice; give each asset its own id"
    yield (
        "kind",
        pl.col("kind").is_in(KINDS).fill_null(False),
        f"not one of {', '.join(KINDS)}; correct it, or translate it in `values` under [assets]",
    )
    yield "market_value", IS_BOND | value.is_not_null(), "empty; give it, or `units` and `price`"
    yield "market_value", (pl.col("kind") != "growth") | (value >= 0), "negative; correct it"
    for name in ("market_value", "nominal"):
        yield name, pl.col(name).abs() <= MAX_AMOUNT, "over a million million; correct it"
    for name in ("nominal", "coupon", "maturity_date"):
        yield name, ~IS_BOND | pl.col(name).is_not_null(), "empty; a bond needs it"
    yield (
        "market_value",
        ~IS_BOND | (value * nominal > 0) | ((value == 0) & (nominal == 0)),
        "no spread gives this value to the bond's payments; give it the sign of the nominal",
    )
    yield (
        "market_value",
        ~IS_BOND | (value * nominal <= 0) | (value / nominal).is_between(1e-6, 1000),
        "under a millionth of the nominal, or over a thousand times it; correct one",
    )
    yield (
        "coupon",
        pl.col("coupon").is_between(0, RATE_LIMIT, "left"),
        f"not from 0 to {RATE_LIMIT:.0%}; write 4% or 0.04, or set `units` under [assets]",
    )
    yield "maturity_date", ~IS_BOND | (maturity > day), "has passed; give any proceeds as cash"
    yield (
        "maturity_date",
        maturity.dt.year() < day.year + MAX_YEARS,
        f"over {MAX_YEARS} years away; correct it",
    )
    yield "frequency", pl.col("frequency") != "continuous", "use 1, 2, 4 or 12"
    yield (
        "index",
        ~IS_BOND | pl.col("index").is_in(list(indices)),
        "not an index of the basis; add it under [inflation], or translate it in `values`",
    )
    ratio = pl.col("index_ratio")
    yield "index_ratio", ratio.is_between(0.5, 20), "not from 0.5 to 20; write 195% or 1.95"
    yield "index_ratio", IS_LINKED | (ratio == 1), "given with no index; give the bond's index"
    if includes_growth:
        reason = "given though `nominal_includes_growth` is true; keep one"
        yield "index_ratio", ratio == 1, reason
    elif includes_growth is not None:
        reason = "empty, and `nominal_includes_growth` is false; fill it in"
        yield "index_ratio", ~IS_LINKED | ratio.is_not_null(), reason


def asset_schema(day: date, indices: Collection[str], includes_growth: bool | None) -> Schema:
    return schema_of(
        {column.name: column.dtype for column in ASSET_COLUMNS},
        _rules(day, indices, includes_growth),
    )
