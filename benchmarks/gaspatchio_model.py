"""The plain book's EPVs in gaspatchio: python gaspatchio_model.py FOLDER

gaspatchio needs Python 3.12 and an earlier polars, so this runs in an environment of its own. It
reads the book and the monthly rates from the folder, writes the EPVs there, and prints its seconds.
"""

import sys
import time
from pathlib import Path

import polars as pl
from gaspatchio import ActuarialFrame
from gaspatchio.assumptions import Table

RATE, BLOCK = 0.04, 5_000


def expected_values(book: pl.DataFrame, rates: Table) -> pl.DataFrame:
    """Each policy is projected only until its table ends."""
    af = ActuarialFrame(book.with_columns(month=pl.int_ranges((121 - pl.col("age")) * 12)))
    af.q = rates.lookup(male=af.male, age=af.age, month=af.month)
    af.alive = af.q.projection.cumulative_survival()
    af.present_value = af.alive * (1 + RATE) ** (af.month * (-1 / 12))
    af.epv = af.present_value.list.sum() * af.annual_amount / 12
    return af.select("epv").collect()


if __name__ == "__main__":
    folder, keys = Path(sys.argv[1]), {name: name for name in ("male", "age", "month")}
    book, began = pl.read_parquet(folder / "book.parquet"), time.perf_counter()
    rates = Table("rates", pl.read_parquet(folder / "rates.parquet"), keys, "q")
    values = pl.concat(expected_values(block, rates) for block in book.iter_slices(BLOCK))
    print(time.perf_counter() - began)
    values.write_parquet(folder / "epv.parquet")
