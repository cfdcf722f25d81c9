"""The engine's entrance: each policy's figures from its terms."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import IDENTIFIERS, LIVES, POLICY_NAMES
from dewitt.schemas.results import quantile_column
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.survival import PLACE

from . import one_life, two_lives
from .book import Book, prepare
from .scheduled import value_scheduled
from .terms import SCALE, UNIT_AMOUNT, policy_terms

# Policies valued together, and fewer where their rates differ and each needs its own life table.
BATCH = 250_000
VARIED_BATCH = 50_000
# A variance this small beside EPV² is the rounding error of a value that is certain.
ROUNDING = 1e-14


def value_policies(
    policies: pl.DataFrame, basis: Basis, valuation_date: date, quantiles: Sequence[float] = ()
) -> pl.DataFrame:
    """Every published figure of validated policies that the basis covers, in the same order."""
    levels = list(dict.fromkeys((0.5, *quantiles)))
    used = [name for name in POLICY_NAMES if name not in IDENTIFIERS]
    extras = (*basis.matched_columns, "deferred_years")
    used += [name for name in extras if name in policies.columns and name not in used]
    sized = policies.select(used).with_columns(annual_amount=UNIT_AMOUNT)
    distinct, index = _distinct(sized)
    parts = []
    for book in books(policy_terms(distinct, basis, valuation_date), basis, valuation_date):
        parts.append(pl.concat([_figures(book, levels, True), _lifetimes(book)], how="horizontal"))
    figures = pl.concat(parts) if index is None else pl.concat(parts)[index]
    scale = pl.lit(policies.select(SCALE).to_series())
    variance = pl.col("variance") * scale * scale
    return figures.select(
        pl.col("epv") * scale,
        variance,
        variance.sqrt().alias("std_dev"),
        (pl.col("0.5") * scale).alias("median"),
        *((pl.col(str(level)) * scale).alias(quantile_column(level)) for level in quantiles),
        pl.col("^(life_expectancy|median_lifetime).*$"),
    )


def books(terms: pl.DataFrame, basis: Basis, valuation_date: date) -> Iterator[Book]:
    """The policies in order, in batches that bound the memory needed."""
    rates = pl.col("multiplier", "multiplier_2", "growth").approx_n_unique()
    varied = terms.height > VARIED_BATCH and terms.select(pl.max_horizontal(rates)).item() > 50
    for batch in terms.iter_slices(VARIED_BATCH if varied else BATCH):
        yield prepare(batch, basis, valuation_date)


def _distinct(policies: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series | None]:
    """Where many policies have the same terms: those terms once, and the row of each policy."""
    sample = policies.head(4096)
    if policies.height < 2 or sample.n_unique() > sample.height / 2:
        return policies, None
    varying = [column for column in policies if column.ne_missing(column[:1]).any()] or [
        policies[:, 0]
    ]
    terms = pl.DataFrame({str(at): column for at, column in enumerate(varying)})
    firsts = terms.with_row_index().select(pl.col("index").first().over(terms.columns)).to_series()
    kept = firsts.unique().sort()
    return policies[kept], kept.search_sorted(firsts)


def moments(
    terms: pl.DataFrame, basis: Basis, valuation_date: date, *, variance: bool = False
) -> pl.DataFrame:
    """`epv`, and `variance` if asked for, of terms that an analysis may have altered."""
    figures = pl.concat(
        _figures(book, (), variance) for book in books(terms, basis, valuation_date)
    )
    scale = pl.lit(terms["scale"])
    spread = [pl.col("variance") * scale * scale] if variance else []
    return figures.select(pl.col("epv") * scale, *spread)


def _figures(book: Book, levels: Sequence[float], variance: bool) -> pl.DataFrame:
    names = ["epv", *(["variance"] if variance else []), *map(str, levels)]
    singles, couples, rest = book.routes()
    parts = [pl.DataFrame(schema={"position": pl.UInt32, **dict.fromkeys(names, pl.Float64)})]
    if singles.policies.height:
        parts.append(one_life.value_regular(singles, levels, variance))
    if couples.policies.height:
        parts.append(two_lives.value_regular(couples, levels))
    parts.extend(value_scheduled(rest, levels))
    figures = pl.concat(part.select("position", *names) for part in parts).sort("position")
    if not figures.select(pl.all_horizontal(pl.col(names).is_finite()).all()).item():
        raise InputError(
            "A present value is too large to compute. Check the interest and escalation rates."
        )
    if variance:
        real = pl.col("variance") > ROUNDING * pl.col("epv") * pl.col("epv")
        figures = figures.with_columns(variance=pl.when(real).then("variance").otherwise(0.0))
    return figures.drop("position")


def _lifetimes(book: Book) -> pl.DataFrame:
    figures = []
    for life in LIVES:
        exists = book.policies[f"age{life}"].is_not_null()
        lives = book.policies.select(name + life for name in PLACE).filter(exists)
        for name, years in (
            ("life_expectancy", lives.select(book.survival.expectancy(life)).to_series()),
            ("median_lifetime", book.survival.lifetime_quantile(lives, 0.5, life) * (1 / YEAR)),
        ):
            blank = pl.Series(name + life, dtype=pl.Float64).clear(len(exists))
            figures.append(blank.scatter(exists.arg_true(), years))
    return pl.DataFrame(figures)
