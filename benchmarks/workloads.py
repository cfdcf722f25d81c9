"""The books that are timed, and their configuration."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from dewitt.transforms import sample

DAY = date(2025, 12, 31)
YEAR_BEFORE = date(2024, 12, 31)
RATE = 0.04
_AT_ONCE = 1_000_000


def book(kind: str, size: int, day: date = DAY, first: int = 0) -> pl.DataFrame:
    """`mixed` is an insurer's book, `plain` what every peer can value, `unique` the worst."""
    mixed = sample.synthetic_book(size, day, seed=first, first_id=first + 1)
    random = np.random.default_rng(first)
    if kind == "plain":
        ages = pl.Series((55 + 47 * random.beta(2.0, 2.8, size)).astype(int))
        return mixed.select("policy_id", "product", "sex", "annual_amount", age=ages, frequency=12)
    if kind == "unique":
        return mixed.with_columns(
            mortality_multiplier=pl.Series(random.uniform(0.7, 2.5, size)),
            escalation_rate=pl.Series(random.uniform(0, 0.05, size)),
        )
    if kind == "segmented":
        return mixed.with_columns(product=pl.Series(random.integers(300, size=size)))
    if kind == "continuous":
        return mixed.with_columns(frequency=pl.lit("continuous"))
    return mixed


def configure(folder: Path, analyses: bool = False, top: str = "") -> Path:
    """The sample configuration: 2012 IAM with scale G2 at 4%, in segments by product."""
    lines = (sample.FILES / "valuation.toml").read_text("utf-8").splitlines()
    kept = "\n".join(line for line in lines if not line.startswith("analyses"))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "valuation.toml"
    chosen = "" if analyses else "analyses = []\n"
    path.write_text(f"{top}\n{chosen}{kept.replace('policies.csv', '{date}.csv')}", "utf-8")
    return path


def write(folder: Path, kind: str, size: int, top: str = "", analyses: bool = False) -> Path:
    config = configure(folder, analyses, top)
    with (folder / f"{DAY}.csv").open("wb") as stream:
        for first in range(0, size, _AT_ONCE):
            part = book(kind, min(_AT_ONCE, size - first), first=first)
            part.write_csv(stream, include_header=not first)
    return config


def write_two_years(folder: Path, size: int) -> Path:
    config, first = configure(folder, analyses=True), book("mixed", size, YEAR_BEFORE)
    first.write_csv(folder / f"{YEAR_BEFORE}.csv")
    sample.a_year_later(first, DAY).head(size).write_csv(folder / f"{DAY}.csv")
    return config
