"""Synthetic books, for a first run, the demonstration and the benchmarks."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from dewitt import data
from dewitt.transforms.reading.tables.catalogue import BUNDLED

FILES = Path(data.__file__).parent / "sample"
DATES = (date(2024, 12, 31), date(2025, 12, 31))
HISTORY = "synthetic_history.csv"
SCHEME = ("members.xlsx", "cpi.csv")
ACTUAL_INFLATION, INCREASE_MONTH = 0.036, 4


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


def later(book: pl.DataFrame, day: date, months: int = 12, seed: int = 1) -> pl.DataFrame:
    """The book at `day`, after some months of increases, deaths, transfers, corrections and
    sales."""
    random, size, years = np.random.default_rng(seed), book.height, months / 12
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
        when = pl.lit(day) - pl.duration(days=(chance() * int(365 * years)).cast(pl.Int64))
        died = pl.when(chance() < 0.85 * rate * years).then(when)
        return pl.coalesce(f"^death_date{life}$", died).alias(f"death_date{life}")

    def has_come(month: pl.Expr) -> pl.Expr:
        return (day.month - month) % 12 < months

    start = pl.col("start_date")
    rises = (start <= day.replace(year=day.year - 1)) & has_come(start.dt.month())
    corrected = pl.when(chance() < 0.002 * years).then(1.1).otherwise(1.0)
    amount = pl.col("annual_amount") * (1 + pl.col("escalation_rate") * rises) * corrected
    last_id = book.select(pl.col("policy_id").str.slice(1).cast(pl.Int64).max()).item()
    sold = synthetic_book(int(size * years) // 20, day, seed, last_id + 1)
    if "increases" in book.columns:
        indexed = pl.when(start <= day).then(has_come(pl.lit(INCREASE_MONTH))).otherwise(years)
        amount *= (1 + ACTUAL_INFLATION) ** (indexed * pl.col("increases").is_not_null())
        sold = with_benefits(sold, day, seed)
    sold = sold.with_columns(issue_date=pl.lit(day))
    stayed = book.with_columns(death(""), death("_2"), amount.round(2))
    return pl.concat([stayed.filter(chance() > 0.004 * years), sold], how="diagonal")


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
