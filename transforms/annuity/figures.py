"""Each policy's EPV, variance and quantiles, by the route that suits it."""

from collections.abc import Sequence

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.errors import InputError
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.survival import PLACE
from dewitt.transforms.benefits.payments import Payments

from . import one_life
from .book import Book, books

# A variance this small beside EPV² is the rounding error of a value that is certain.
ROUNDING = 1e-14


def figures(
    payments: Payments,
    basis: Basis,
    levels: Sequence[float] = (),
    *,
    variance: bool = False,
    lifetimes: bool = False,
) -> pl.DataFrame:
    """`epv`; if asked for, `variance` and the lives' expectancies; and a column for each level."""
    names = ["epv", *(["variance"] if variance else []), *map(str, levels)]
    parts = [
        _of_book(book, names, levels).hstack(_lifetimes(book) if lifetimes else [])
        for book in books(payments, basis)
    ]
    return pl.concat(parts) if parts else pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))


def _of_book(book: Book, names: list[str], levels: Sequence[float]) -> pl.DataFrame:
    on_two_lives = pl.col("alive_2") & (pl.col("alive") | (pl.col("probability_2") < 1))
    on_death = book.payments.any_of(book.payments.sums) | (pl.col("minimum_total") > 0)
    # Polars shares its discount factors among all policies.
    for_kernel, parts = on_two_lives | on_death | (pl.col("own_force") != 0), []
    if (annuities := book.where(~for_kernel)).frame.height:
        parts.append(one_life.figures(annuities, levels, "variance" in names))
    if (others := book.where(for_kernel)).frame.height:
        # Importing Numba takes a while, so a book of single lives is spared it.
        from . import kernel

        parts.append(kernel.figures(others, levels, "variance" in names))
    found = pl.concat(part.select("position", *names) for part in parts).sort("position")
    if not found.select(pl.all_horizontal(pl.col(names).is_finite()).all()).item():
        raise InputError(
            "A present value is too large to compute. Check the interest and escalation rates."
        )
    if "variance" in names:
        real = pl.col("variance") > ROUNDING * pl.col("epv") * pl.col("epv")
        found = found.with_columns(variance=pl.when(real).then("variance").otherwise(0.0))
    return found.drop("position")


def _lifetimes(book: Book) -> list[pl.Series]:
    columns = []
    for life in LIVES:
        exists = book.frame[f"age{life}"].is_not_null()
        lives = book.frame.select(name + life for name in PLACE).filter(exists)
        for name, years in (
            ("life_expectancy", lives.select(book.survival.expectancy(life)).to_series()),
            ("median_lifetime", book.survival.lifetime_quantile(lives, 0.5, life) * (1 / YEAR)),
        ):
            blank = pl.Series(name + life, dtype=pl.Float64).clear(len(exists))
            columns.append(blank.scatter(exists.arg_true(), years))
    return columns


def survival(payments: Payments, basis: Basis, days: float | pl.Series) -> pl.DataFrame:
    """The chance that each life is `alive` so many days from now."""
    time = pl.col("days").cast(pl.Float64)
    return pl.concat(
        book.frame.select(
            book.survival.probability(time, life).alias(f"alive{life}") for life in LIVES
        )
        for book in books(payments.with_columns(days=days), basis)
    )
