"""Working a formula out for each row of a frame."""

import re
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

import duckdb
import polars as pl

from dewitt.schemas.columns import DATE, FLAG, NUMBER, TEXT, VALUATION_DATE, WHOLE
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula, sandbox
from dewitt.schemas.settings import nearest

MOST_SECONDS, LONGEST_TEXT, MOST_READINGS = 60, 1000, 3**7
FAILS = "cannot be worked out for this row; correct the row, or allow for it in the formula"
_SQL = {TEXT: "varchar", NUMBER: "double", DATE: "date", FLAG: "boolean", WHOLE: "bigint"}
_WORDS = {NUMBER: "a number", DATE: "a date", FLAG: "true or false", TEXT: "text"}
_KINDS = {
    "varchar": TEXT,
    "boolean": FLAG,
    "date|timestamp": DATE,
    r"\w*int(eger)?|decimal|float|double": NUMBER,
}


@dataclass(frozen=True)
class AsArrow:
    """Given a frame itself, DuckDB would take time to import pyarrow."""

    rows: pl.DataFrame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.rows.__arrow_c_stream__(requested_schema)


class Typed(NamedTuple):
    """A formula, with the type in which it reads each name, and that of its result."""

    formula: Formula
    reads: Mapping[str, pl.DataType]
    gives: pl.DataType

    def on(self, columns: Iterable[pl.Series], rows: int, day: date) -> tuple[pl.Series, pl.Series]:
        """From the columns that it `reads`: the values, and the rows for which it fails."""
        given = pl.DataFrame(
            [
                pl.zeros(rows, pl.UInt8, eager=True),
                *(c.alias(f"c{at}") for at, c in enumerate(columns)),
            ]
        )
        names = [f"c{at} as {_quoted(name)}" for at, name in enumerate(self.reads)]
        source = ", ".join([f"date '{day}' as {VALUATION_DATE.name}", *names])
        value = f"({self.formula}\n)::{_SQL[self.gives]}"
        query = (
            f"select try({value}), try({value} is null) is null from (select {source} from given)"
        )
        with sandbox().cursor() as cursor:
            timer = threading.Timer(MOST_SECONDS, cursor.interrupt)
            timer.start()
            try:
                cursor.register("given", AsArrow(given))
                values, failed = pl.DataFrame(cursor.sql(query))
            except (duckdb.Error, pl.exceptions.PolarsError):
                # DuckDB's own message might quote a policy.
                raise InputError(
                    f"`{self.formula}` could not be worked out in {MOST_SECONDS} seconds and 1 GB "
                    "of memory. Make it simpler."
                ) from None
            finally:
                timer.cancel()
        if self.gives == NUMBER:
            failed |= ~values.is_finite().fill_null(True)
        if self.gives == TEXT:
            failed |= (values.str.len_chars() > LONGEST_TEXT).fill_null(False)
        if self.gives == DATE:
            failed |= ~values.is_between(date(1, 1, 1), date(9999, 1, 1)).fill_null(True)
        return pl.select(pl.when(~failed).then(values)).to_series(), failed


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def typed(formula: Formula, known: Mapping[str, pl.DataType], wanted: pl.DataType) -> Typed:
    """Text is read as text, unless the formula uses it as a number or a date. Any result can be
    text, if that is `wanted`."""
    for name in (name for name in formula.names if name not in (*known, VALUATION_DATE.name)):
        raise unknown(formula, name, known)
    columns = tuple((name, known[name]) for name in formula.names if name != VALUATION_DATE.name)
    return _typed(formula, columns, NUMBER if wanted == WHOLE else wanted)


def unknown(formula: Formula, name: str, known: Iterable[str]) -> InputError:
    hint = nearest(name, known)
    hint = hint if "?" in hint else " Text goes in 'single quotes'."
    return InputError(f'{formula.names[name]}: there is no column "{name}".{hint}')


@lru_cache(maxsize=1000)
def _typed(
    formula: Formula, columns: tuple[tuple[str, pl.DataType], ...], wanted: pl.DataType
) -> Typed:
    choices = (formula.readings_of(name) if kind == TEXT else [kind] for name, kind in columns)
    fault = ""
    with sandbox().cursor() as cursor:
        for kinds in islice(product(*choices), MOST_READINGS):
            reads = {name: kind for (name, _), kind in zip(columns, kinds, strict=True)}
            every = (*reads.items(), (VALUATION_DATE.name, DATE))
            source = ", ".join(f"null::{_SQL[kind]} as {_quoted(name)}" for name, kind in every)
            try:
                result = cursor.sql(f"select ({formula}\n) from (select {source})").types[0].id
            except duckdb.Error as error:
                fault = fault or re.sub(
                    r"^[\w ]+Error: |\. You might.*", "", str(error).splitlines()[0]
                )
                continue
            found = (kind for names, kind in _KINDS.items() if re.fullmatch(names, result))
            gives = wanted if str(formula).strip().lower() == "null" else next(found, None)
            if gives and wanted in (gives, TEXT):
                return Typed(formula, reads, gives)
            fault = f"it gives {_WORDS[gives] if gives else result}, and not {_WORDS[wanted]}"
    raise InputError(f"`{formula}`: {fault}.")
