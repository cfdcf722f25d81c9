"""Pandera, made deaf to its environment.

Its `PANDERA_*` variables can switch checks off or change the backend for a whole process. They are
set for the user's own schemas, which share that process, so they are neither obeyed nor changed.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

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


class Schema(NamedTuple):
    """Each check has a fixed cost, so the rules are tried `at_once` before `one_by_one`."""

    at_once: pa.DataFrameSchema
    one_by_one: pa.DataFrameSchema


def schema_of(types: Mapping[str, pl.DataType], rules: Iterable[Rule]) -> Schema:
    rules = [(name, holds.fill_null(True), reason) for name, holds, reason in rules]
    every = (rules[0][0], pl.all_horizontal(holds for _, holds, _ in rules), "")
    return Schema(_by_column(types, [every]), _by_column(types, rules))


def _by_column(types: Mapping[str, pl.DataType], rules: list[Rule]) -> pa.DataFrameSchema:
    """Checks belong to columns, since a frame's failure cases would hold whole rows."""

    def check(holds: pl.Expr, reason: str) -> Any:
        return _Check(lambda data: data.lazyframe.select(holds), error=reason, ignore_na=False)

    checks: dict[str, list[Any]] = {}
    for name, holds, reason in rules:
        checks.setdefault(name, []).append(check(holds, reason))
    schema: pa.DataFrameSchema = _Schema(
        {name: _Column(types[name], of_column, nullable=True) for name, of_column in checks.items()}
    )
    return schema


def broken_rules(schema: Schema, rows: pl.DataFrame) -> pl.DataFrame:
    """The `position` in the frame, `field` and `reason` of each fault."""
    found = _failures(schema.at_once, rows)
    return _failures(schema.one_by_one, rows) if found.height else found


def _failures(schema: pa.DataFrameSchema, rows: pl.DataFrame) -> pl.DataFrame:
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
