"""Frames, series and mappings of other libraries, on their way in and out."""

from collections.abc import Mapping
from typing import Any, TypeVar

import narwhals as nw
import polars as pl
from narwhals import dependencies

from dewitt.schemas.errors import InputError

Frame = TypeVar("Frame")


def is_frame(given: object) -> bool:
    return isinstance(nw.from_native(given, eager_only=True, pass_through=True), nw.DataFrame)


def to_polars(frame: Any) -> pl.DataFrame:
    """NaN and NaT are empty."""
    if isinstance(frame, pl.DataFrame):
        return frame
    if not is_frame(frame):
        raise InputError("Give the policies as a polars, pandas or pyarrow frame.")
    if not dependencies.is_pandas_dataframe(frame):
        return pl.DataFrame(nw.from_native(frame, eager_only=True).to_polars())
    return pl.DataFrame([_from_pandas(column).alias(str(name)) for name, column in frame.items()])


def _from_pandas(column: Any) -> pl.Series:
    import pyarrow

    try:
        return pl.Series(pyarrow.array(column, from_pandas=True))
    except pyarrow.ArrowException:
        # Its cells are of mixed types, so it is read as text, as an extract would be.
        return pl.Series(
            [
                None if empty else str(cell)
                for cell, empty in zip(column, column.isna(), strict=True)
            ]
        )


def with_columns(frame: Frame, added: pl.DataFrame) -> Frame:
    """A frame of the same kind, which keeps any index."""
    own: Any = nw.from_native(frame, eager_only=True)
    same_kind: Any = (
        nw.from_native(added)
        if isinstance(frame, pl.DataFrame)
        else nw.from_arrow(added.to_arrow(), backend=own.implementation)
    )
    joined: Frame = own.with_columns(*same_kind.iter_columns()).to_native()
    return joined


def as_rates(given: Any, key: str, figure: str) -> pl.DataFrame:
    """Rates by age or by term, which a pandas object may have in its index."""
    if isinstance(given, Mapping):
        return pl.DataFrame({key: list(given), figure: list(given.values())}, strict=False)
    if dependencies.is_pandas_series(given):
        return to_polars(given.rename(given.name or figure).rename_axis(key).reset_index())
    if dependencies.is_pandas_dataframe(given) and (given.index.name or given.shape[1] == 1):
        given = given.rename_axis(given.index.name or key).reset_index()
    if not is_frame(given):
        raise InputError(
            f"Give a frame with the columns {key} and {figure}, or a pandas Series or a mapping by "
            f"{key}."
        )
    return to_polars(given)
