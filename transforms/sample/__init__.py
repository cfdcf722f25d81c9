"""Synthetic books, for a first run, the demonstration and the benchmarks."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from dewitt import data
from dewitt.transforms.reading.tables.catalogue import BUNDLED

from . import staff

FILES = Path(data.__file__).parent / "sample"
DATES = (date(2024, 12, 31), date(2025, 12, 31))
HISTORY = "synthetic_history.csv"
SCHEME = ("members.xlsx", "cpi.csv")
DEMO_POLICIES, DEMO_MEMBERS = 20_000, 500
ACTUAL_INFLATION = 0.036


def synthetic_book(size: int, day: date, seed: int = 0, first_id: int = 1) -> pl.DataFrame:
    """An insurer's mix: 35% with a second life, 40% escalating, 10% deferred and 5% rated."""
    random = np.random.default_rng(seed)

    def drawn(shares: dict[object, float]) -> pl.Series:
        return pl.Series(list(shares)).gather(
            random.choice(len(shares), size, p=list(shares.values()))
        )

    def ago(years: pl.Expr) -> pl.Expr:
        return pl.lit(day) - pl.duration(days=(years * 365.25).cast(pl.Int64))

    people = pl.DataFrame(
        {
            "male": drawn({True: 0.55, False: 0.45}),
            "deferred": drawn({True: 0.1, False: 0.9}),
            "couple": drawn({True: 0.35, False: 0.65}),
            "retired_age": 55 + 47 * random.beta(2.0, 2.8, size),
            "working_age": random.uniform(40, 64, size),
            "in_payment": random.uniform(0, 25, size),
            "age_gap": random.normal(0, 4, size),
        }
    )
    age = pl.when("deferred").then("working_age").otherwise("retired_age")
    started = (
        pl.when("deferred").then(age - 65).otherwise(pl.min_horizontal("in_payment", age - 55))
    )
    partner_age = age + pl.col("age_gap") + pl.when("male").then(-3).otherwise(2)
    sexes = pl.lit(pl.Series(["F", "M"]))
    return people.select(
        policy_id=pl.format("P{}", (pl.int_range(size) + first_id).cast(pl.String).str.zfill(6)),
        product=drawn({"Retail": 0.5, "Bulk": 0.3, "Group": 0.2}),
        birth_date=ago(age),
        sex=sexes.gather(pl.col("male").cast(pl.UInt32)),
        annual_amount=pl.Series(random.lognormal(8.6, 1.0, size)).round(2),
        start_date=ago(started),
        frequency=drawn({12: 0.8, 4: 0.08, 2: 0.02, 1: 0.1}),
        timing=drawn({"advance": 0.5, "arrears": 0.5}),
        guarantee_years=drawn({0: 0.5, 5: 0.3, 10: 0.2}),
        escalation_rate=drawn({0.0: 0.6, 0.02: 0.1, 0.03: 0.2, 0.05: 0.1}),
        mortality_multiplier=drawn({1.0: 0.95, 1.25: 0.02, 1.5: 0.02, 2.0: 0.01}),
        birth_date_2=pl.when("couple").then(ago(partner_age)),
        sex_2=pl.when("couple").then(sexes.gather(pl.col("male").not_().cast(pl.UInt32))),
        survivor_share=pl.when("couple").then(drawn({0.5: 0.6, 0.6667: 0.15, 1.0: 0.25})),
    )


def with_benefits(book: pl.DataFrame, day: date, seed: int = 0) -> pl.DataFrame:
    """Its bulk annuities follow prices and may have unknown spouses. Some others have a refund."""
    chance = pl.lit(pl.Series(np.random.default_rng(seed).random(book.height)))
    bulk, alone = pl.col("product") == "Bulk", pl.col("birth_date_2").is_null()
    deferred = pl.col("start_date") > day
    refunded = (pl.col("product") == "Retail") & (pl.col("guarantee_years") == 0) & (chance < 0.3)
    return book.with_columns(
        escalation_rate=pl.col("escalation_rate") * ~bulk,
        increases=pl.when(bulk).then(pl.lit("lpi5")),
        revaluation=pl.when(bulk & deferred).then(pl.lit("lpi5")),
        death_in_deferment=pl.when(bulk & deferred).then(pl.lit("immediately")),
        marital=pl.when(~alone)
        .then(pl.lit("married"))
        .when(bulk)
        .then(pl.lit("unknown"))
        .otherwise(pl.lit("single")),
        refund=pl.when(refunded).then(pl.lit("cash")),
        refund_on=pl.when(refunded).then(pl.lit("first_life")),
        refund_amount=pl.when(refunded).then((15 * pl.col("annual_amount")).round(2)),
    )


def a_year_later(book: pl.DataFrame, day: date, seed: int = 1) -> pl.DataFrame:
    """The book at `day`, after a year of increases, deaths, transfers, corrections and sales."""
    random, size = np.random.default_rng(seed), book.height
    male, female = (
        pl.read_csv(BUNDLED / f"iam2012_{sex}.csv", glob=False)["qx"] for sex in ("male", "female")
    )

    def chance() -> pl.Expr:
        return pl.lit(pl.Series(random.random(size)))

    def death(life: str) -> pl.Expr:
        age = (day.year - pl.col(f"birth_date{life}").dt.year()).clip(0, 120)
        rate = (
            pl.when(pl.col(f"sex{life}") == "M")
            .then(pl.lit(male).gather(age))
            .otherwise(pl.lit(female).gather(age))
        )
        when = pl.lit(day) - pl.duration(days=(chance() * 365).cast(pl.Int64))
        return pl.when(chance() < 0.85 * rate).then(when).alias(f"death_date{life}")

    rises = pl.col("start_date") <= day.replace(year=day.year - 1)
    corrected = pl.when(chance() < 0.002).then(1.1).otherwise(1.0)
    amount = pl.col("annual_amount") * (1 + pl.col("escalation_rate") * rises) * corrected
    sold = synthetic_book(size // 20, day, seed, size + 1)
    if "increases" in book.columns:
        amount *= 1 + ACTUAL_INFLATION * pl.col("increases").is_not_null()
        sold = with_benefits(sold, day, seed)
    sold = sold.with_columns(issue_date=pl.lit(day))
    stayed = book.with_columns(death(""), death("_2"), amount.round(2)).filter(chance() > 0.004)
    return pl.concat([stayed, sold], how="diagonal")


def write_demo(folder: Path) -> None:
    (folder / "extracts").mkdir(parents=True, exist_ok=True)
    (folder / "curves.csv").write_bytes((FILES / "curves.csv").read_bytes())
    write_history(folder)
    write_assets(folder / "assets")
    first = with_benefits(synthetic_book(DEMO_POLICIES, DATES[0]), DATES[0])
    members = staff.staff(DEMO_MEMBERS, DATES[0])
    later = a_year_later(first, DATES[1]), staff.a_year_later(members, DATES[1])
    for day, parts in zip(DATES, ((first, members), later), strict=True):
        pl.concat(parts, how="diagonal_relaxed").write_csv(folder / "extracts" / f"{day}.csv")


def write_assets(folder: Path) -> None:
    """Bonds that match most of the demonstration's payments, with some shares and some cash."""
    folder.mkdir(exist_ok=True)
    fixed = {2028: 260, 2032: 400, 2037: 430, 2045: 450, 2060: 250}
    linked = {2030: 130, 2036: 200, 2046: 260, 2062: 150}
    for day, shares, cash, prices in zip(
        DATES, (380, 425), (160, 205), (1, 1 + ACTUAL_INFLATION), strict=True
    ):
        rows = [f"Cash,cash,{cash}000000,,,,", f"Shares,growth,{shares}000000,,,,"]
        rows += [f"Fixed {y},bond,,{m}000000,0.045,{y}-12-07," for y, m in fixed.items()]
        rows += [
            f"Linked {y},bond,,{m * prices * 1e6:.0f},0.0125,{y}-11-22,rpi"
            for y, m in linked.items()
        ]
        heading = "asset_id,kind,market_value,nominal,coupon,maturity_date,index"
        (folder / f"{day}.csv").write_text("\n".join([heading, *rows, ""]), "utf-8")


def write_history(folder: Path) -> None:
    """Made-up deaths in a made-up country, whose mortality falls by a random walk."""
    random, ages, years = np.random.default_rng(0), np.arange(45, 101), np.arange(1975, 2025)
    shared, exposure = (
        random.normal(-0.018, 0.02, len(years)),
        3e5 * np.exp(-(((ages - 45) / 32) ** 3)),
    )
    parts = []
    for sex in ("male", "female"):
        rates = pl.read_csv(BUNDLED / f"iam2012_{sex}.csv", glob=False)["qx"].to_numpy()[ages]
        walk = (shared + random.normal(0, 0.008, len(years))).cumsum()
        force = 1.3 * rates * np.exp(np.outer(walk - walk[-12], np.linspace(1.3, 0.4, len(ages))))
        cells = {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
        counts = {
            "deaths": random.poisson(force * exposure).ravel(),
            "exposure": np.tile(exposure, len(years)).round(1),
        }
        parts.append(pl.DataFrame(cells | {"sex": sex} | counts))
    title = "Synthetic: these are not the deaths of any real population\n"
    (folder / HISTORY).write_text(title + pl.concat(parts).write_csv(), "utf-8")
