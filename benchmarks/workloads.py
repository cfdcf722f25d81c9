"""The books that are timed, and their configuration."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from dewitt.transforms import sample

DAY = date(2025, 12, 31)
RATE = 0.04
_AT_ONCE = 1_000_000


def book(kind: str, size: int, day: date = DAY, first: int = 0) -> pl.DataFrame:
    """`mixed` is an insurer's book, `plain` what every peer can value, `unique` the worst."""
    mixed = sample.synthetic_book(size, day, seed=first, first_id=first + 1)
    random = np.random.default_rng(first)
    if kind == "plain":
        ages = pl.Series((55 + 47 * random.beta(2.0, 2.8, size)).astype(int))
        return mixed.select("policy_id", "product", "sex", "annual_amount", age=ages, frequency=12)
    if kind == "pension":
        return _pension(size, day, first)
    if kind == "unique":
        return mixed.with_columns(
            mortality_multiplier=pl.Series(random.uniform(0.7, 2.5, size)),
            escalation_rate=pl.Series(random.uniform(0, 0.05, size)),
        )
    return mixed


def _pension(size: int, day: date, first: int) -> pl.DataFrame:
    """Two tranches a member, most index-linked; 25% deferred; 20% with a known spouse and 65% with
    an assumed one; 2% with a refund."""
    random, members = np.random.default_rng(first), (size + 1) // 2
    male, deferred = random.random(members) < 0.55, random.random(members) < 0.25
    age = np.where(
        deferred, random.uniform(40, 64, members), 60 + 42 * random.beta(1.6, 2.8, members)
    )
    retired = np.where(deferred, age - 65, (age - random.uniform(58, 66, members)).clip(0.1))
    marital = random.choice(["unknown", "married", "single"], members, p=[0.65, 0.2, 0.15])

    def ago(years: np.ndarray) -> pl.Series:
        return pl.Series(np.datetime64(day) - (years * 365.25).astype("timedelta64[D]"))

    spouse = {
        "birth_date_2": ago(age + random.normal(np.where(male, -3, 2), 4)),
        "sex_2": pl.Series(np.where(male, "F", "M")),
        "survivor_share": pl.lit(0.5),
    }
    lives = pl.DataFrame({"marital": marital, "sex": np.where(male, "M", "F")}).with_columns(
        life_id=pl.format("M{}", pl.int_range(members) + first),
        birth_date=ago(age),
        start_date=ago(retired),
        timing=pl.Series(random.choice(["advance", "arrears"], members)),
        product=pl.Series(random.choice(["staff", "works", "executive"], members)),
        **{name: pl.when(marital="married").then(own) for name, own in spouse.items()},
    )
    waiting, amount = pl.col("start_date") > day, pl.Series(random.lognormal(8, 1, size).round(2))
    refunded = ~waiting & pl.Series(random.random(size) < 0.027)
    rules = pl.Series(["lpi5", "cpi25", "january", None])
    return lives[np.arange(size) // 2].with_columns(
        policy_id=pl.format("P{}", pl.int_range(size) + first),
        annual_amount=amount,
        frequency=12,
        increases=pl.when(~refunded).then(rules[random.choice(4, size, p=[0.45, 0.25, 0.1, 0.2])]),
        revaluation=pl.when(waiting).then(pl.lit("cpi25")),
        death_in_deferment=pl.when(waiting, pl.col("marital") != "single").then(
            pl.lit("immediately")
        ),
        guarantee_years=5 * ~refunded,
        refund=pl.when(refunded).then(pl.lit("cash")),
        refund_on=pl.when(refunded).then(pl.lit("first_life")),
        refund_amount=pl.when(refunded).then((16 * amount).round(2)),
    )


def configure(folder: Path, analyses: bool = False, top: str = "") -> Path:
    """The sample configuration: 2012 IAM with scale G2 at 4%, in segments by product."""
    text = (sample.FILES / "valuation.toml").read_text("utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "valuation.toml"
    chosen = "" if analyses else "analyses = []\n"
    path.write_text(f"{top}\n{chosen}{text.replace('policies.csv', '{date}.csv')}", "utf-8")
    return path


def write(folder: Path, kind: str, size: int, top: str = "", analyses: bool = False) -> Path:
    config = configure(folder, analyses, top)
    if kind == "pension":
        (folder / "rpi.csv").write_text("term,rate\n1,0.036\n5,0.033\n10,0.032\n20,0.031\n")
        config.write_text(config.read_text() + Path(__file__).with_name("pension.toml").read_text())
    with (folder / f"{DAY}.csv").open("wb") as stream:
        for first in range(0, size, _AT_ONCE):
            part = book(kind, min(_AT_ONCE, size - first), first=first)
            part.write_csv(stream, include_header=not first)
    return config


def write_tranches(folder: Path, members: int, stacked: bool) -> Path:
    """Members with four tranches each: side by side, or the same policies one to a row."""
    config, rules = write(folder, "pension", 2), ("lpi5", "cpi25", "january", "none")
    lives = book("pension", 2 * members).gather_every(2).drop("^(increases|refund.*|life_id)$")
    amounts = {rule: (pl.col("annual_amount") / at).round(2) for at, rule in enumerate(rules, 1)}
    rows = lives.with_columns(**amounts).drop("annual_amount")
    if stacked:
        rows = rows.unpivot(
            rules,
            index=rows.drop(rules).columns,
            variable_name="increases",
            value_name="annual_amount",
        ).sort("policy_id", maintain_order=True)
        rows = rows.with_columns(
            life_id="policy_id", policy_id=pl.format("{}/{}", "policy_id", "increases")
        )
    else:
        form = (
            '\n[policies.tranches.{0}]\ncolumns.annual_amount = "{0}"\ndefaults.increases = "{0}"\n'
        )
        config.write_text(config.read_text() + "".join(map(form.format, rules)))
    rows.write_csv(folder / f"{DAY}.csv")
    return config


def write_members(folder: Path, size: int, status: str, analyses: bool = True) -> Path:
    """Members from 25 to 64 with assumed spouses, who are all `deferred` or all `active`."""
    config, random = write(folder, "pension", 2, analyses=analyses), np.random.default_rng(0)
    config.write_text(config.read_text() + Path(__file__).with_name("actives.toml").read_text())
    age, salary = random.uniform(25, 64, size), random.lognormal(10.4, 0.4, size).round(2)
    service = ((age - 20) * random.uniform(0.1, 1, size)).round(2)
    serving = {"salary": salary, "service": service}
    pl.DataFrame(
        {
            "birth_date": np.datetime64(DAY) - (age * 365.25).astype("timedelta64[D]"),
            "sex": random.choice(["M", "F"], size),
            "product": random.choice(["staff", "works", "executive"], size),
            **(serving if status == "active" else {"annual_amount": salary * service // 60}),
        }
    ).with_columns(
        policy_id=pl.int_range(size),
        status=pl.lit(status),
        marital=pl.lit("unknown"),
        retirement_age=65,
        frequency=12,
        guarantee_years=5,
        increases=pl.lit("lpi5"),
        revaluation=pl.lit("cpi25"),
    ).write_csv(folder / f"{DAY}.csv")
    return config


def write_markets(config: Path, paths: int = 0) -> Path:
    """The same book with the demonstration's model, or with a file of paths."""
    _, start, rest = (sample.FILES / "demo.toml").read_text("utf-8").partition("[markets]")
    if paths:
        random, years = np.random.default_rng(0), 100
        rows = {
            "path": np.arange(paths).repeat(years),
            "year": np.tile(np.arange(years) + 1, paths),
        }
        for name, mean in (("interest", RATE), ("rpi", 0.03), ("cpi", 0.024)):
            rows[name] = (mean + random.normal(0, 0.002, (paths, years)).cumsum(axis=1)).ravel()
        pl.DataFrame(rows).write_csv(config.with_name("paths.csv"), float_precision=6)
        rest = '\npaths = "paths.csv"\n'
    (other := config.with_name(f"{paths}.toml")).write_text(
        f'output = "{paths}"\n{config.read_text()}{start}{rest}'
    )
    return other
