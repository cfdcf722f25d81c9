"""How the value of payments responds to lower mortality in each future year.

None of the payments may be continuous.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, MAX_YEARS, Basis
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.mortality import path_of
from dewitt.transforms.assumptions.survival import PLACE, with_survival
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.threads import in_threads

from .book import Floats, books

if TYPE_CHECKING:
    from .kernel import Packed
    from .kernel.compiled import Batch

# Nothing is paid later than a life, a deferment and a guarantee, one after another.
YEARS = 3 * MAX_YEARS
# The fall in mortality that a derivative is measured over.
SMALL = 1e-4


def _on_both(
    payments: Payments, basis: Basis, multiplier: float
) -> Iterator[tuple["Packed", "Batch"]]:
    """Batches with every rate multiplied, each beside the same lives on the basis's own rates."""
    from . import kernel

    usual = {f"multiplier{life}": pl.col(f"usual_multiplier{life}") for life in LIVES}
    both = payments.with_columns(
        pl.col(list(usual)).name.prefix("usual_"), pl.col(list(usual)) * multiplier
    )
    for book in books(both, basis):
        places, survival = with_survival(book.frame.with_columns(**usual), basis)
        places = places.select(pl.col(f"^({'|'.join(PLACE)}).*$").name.prefix("usual_"))
        table = kernel.life_table(survival)
        for part in kernel.packed(book.holding(book.frame.hstack(places)), monthly=True):
            yield part, part.on_other_mortality("usual_", table)


def shock_by_year(
    payments: Payments, basis: Basis, multiplier: float, weights: pl.Series
) -> Floats:
    """For each whole year t, the rise in the weighted sum of the EPVs if, from time t on, every
    life survives as one of its age whose rates are multiplied."""
    from .kernel import longevity
    from .kernel.compiled import Shock

    def of_part(parts: tuple["Packed", "Batch"]) -> Floats:
        (part, usual), by_year = parts, np.zeros(YEARS)
        own, shock = (
            part.book.frame["weight"].to_numpy().copy(),
            Shock.of_length(len(part.scratch.refunds)),
        )
        longevity.add_shocks(part.batch, usual, own, part.scratch, shock, part.pairs(), by_year)
        return by_year

    parts = _on_both(payments.with_columns(weight=weights), basis, multiplier)
    return sum(in_threads(of_part, parts), np.zeros(YEARS))


def gradients(payments: Payments, basis: Basis, loadings: Floats, groups: pl.Series) -> Floats:
    """The derivative of each group's EPV in W, where each rate is multiplied by exp(loading·W).

    `loadings` is by population, index and age. The result is by group, population, index, and the
    calendar year in which a year of age begins, counted from the valuation's.
    """
    from . import kernel
    from .kernel import longevity
    from .kernel.compiled import Shock

    shape = (len(groups.unique()), *loadings.shape[:2], MAX_YEARS + 2)
    cohorts = [
        {name: path_of(life)[name].fill_null(0) for name in ("table_age", "population")}
        | {
            "year": (path_of(life)["year"] - payments.today // YEAR).fill_null(0),
            "group": pl.col("group"),
        }
        for life in LIVES
    ]

    def of_part(parts: tuple["Packed", "Batch"]) -> Floats:
        (part, usual), rises = parts, np.zeros(shape)
        own, shock = (
            kernel.records(part.book.frame, cohorts, list(cohorts[0])),
            Shock.of_length(len(part.scratch.refunds)),
        )
        longevity.add_gradients(
            part.batch, usual, own, part.scratch, shock, part.pairs(), loadings, rises
        )
        return rises

    parts = _on_both(payments.with_columns(group=groups), basis, 1 - SMALL)
    return np.asarray(sum(in_threads(of_part, parts), np.zeros(shape)) / np.log(1 - SMALL))
