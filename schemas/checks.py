"""Pandera, made deaf to its environment.

Its `PANDERA_*` variables can switch checks off or change the backend for a whole process. They are
set for the user's own schemas, which share that process, so they are neither obeyed nor changed.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.backends.polars.checks import PolarsCheckBackend
from pandera.backends.polars.components import ColumnBackend
from pandera.backends.polars.container import DataFrameSchemaBackend
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors


def _on_backend(base: Any, backend: object) -> Any:
    return type(base.__name__, (base,), {"get_backend": classmethod(lambda *_, **__: backend)})


_Check = _on_backend(pa.Check, PolarsCheckBackend)
_Column = _on_backend(pa.Column, ColumnBackend())
_Schema = _on_backend(pa.DataFrameSchema, DataFrameSchemaBackend())

# The column at fault, what must hold, and the reason. A rule that gives null holds.
Rule = tuple[str, pl.Expr, str]


def schema_of(types: Mapping[str, pl.DataType], rules: Iterable[Rule]) -> pa.DataFrameSchema:
    """Checks belong to columns, since a frame's failure cases would hold whole rows."""

    def check(holds: pl.Expr, reason: str) -> Any:
        return _Check(
            lambda data: data.lazyframe.select(holds.fill_null(True)), error=reason, ignore_na=False
        )

    checks: dict[str, list[Any]] = {name: [] for name in types}
    for name, holds, reason in rules:
        checks[name].append(check(holds, reason))
    schema: pa.DataFrameSchema = _Schema(
        {
            name: _Column(dtype, checks[name], nullable=True)
            for name, dtype in types.items()
            if checks[name]
        }
    )
    return schema


def broken_rules(schema: pa.DataFrameSchema, rows: pl.DataFrame) -> pl.DataFrame:
    """The `position` in the frame, `field` and `reason` of each fault."""
    faults = pl.Schema({"position": pl.UInt32, "field": pl.String, "reason": pl.String})
    if rows.is_empty():
        return pl.DataFrame(schema=faults)
    try:
        with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(rows, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases.select(position="index", field="column", reason="check")
        return pl.DataFrame(cases).cast(faults)
    return pl.DataFrame(schema=faults)


# Pandera finishes its imports on first use. Doing so here keeps that out of worker threads.
broken_rules(
    schema_of({"rate": pl.Int64()}, [("rate", pl.col("rate") >= 0, "")]),
    pl.DataFrame({"rate": [0]}),
)
