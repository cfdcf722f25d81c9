"""What a stored basis must satisfy, as pandera schemas. Checked when written and when read."""

import pandera.polars as pa
import polars as pl

from .basis_tables import CURVE, IMPROVEMENT_RATES, MORTALITY_ENTRIES, MORTALITY_RATES

# Pandera finishes its imports on first use. Doing so here keeps that out of worker threads.
pa.DataFrameSchema({"rate": pa.Column(int, pa.Check.ge(0))}).validate(pl.DataFrame({"rate": [0]}))


def _between(low: float, high: float, *, closed: bool = False) -> pa.Column:
    return pa.Column(float, pa.Check.in_range(low, high, include_min=closed, include_max=closed))


BASIS_SCHEMAS = {
    MORTALITY_ENTRIES: pa.DataFrameSchema({"multiplier": _between(0, 100)}, unique=["entry"]),
    MORTALITY_RATES: pa.DataFrameSchema(
        {"qx": _between(0, 1, closed=True)}, unique=["entry", "birth_year", "selection_age", "age"]
    ),
    IMPROVEMENT_RATES: pa.DataFrameSchema(
        {"rate": _between(-1, 1)}, unique=["entry", "age", "year"]
    ),
    CURVE: pa.DataFrameSchema(
        {"term": _between(0, 1000), "rate": _between(-1, 2)}, unique=["term"]
    ),
}
