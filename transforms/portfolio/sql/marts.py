"""The schema `bi`: facts that a dashboard can slice by any segments, and sum.

Each mart is a file in `marts/`. Its first line describes it, and the comment after each column
describes that. A date with no totals by combination has those of the whole book.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import duckdb

from dewitt.schemas.columns import COMBINED, Table
from dewitt.schemas.results import PORTFOLIO, TOTALS
from dewitt.schemas.tables import IS_WHOLE_BOOK, TABLES

from .queries import identifier, literal, sql_text
from .views import BEHIND_THEM, OVER_ALL_DATES

SCHEMA = "bi"
NAMES = (
    "reserves",
    "cash_flows",
    "movements",
    "events",
    "payments",
    "experience",
    "late_deaths",
    "sensitivities",
    "funds",
    "funding",
    "surplus_movements",
    "capital",
    "new_business",
    "runs",
)
SHARED = {
    "valuation_date": "The date valued. Choose one before summing.",
    "name": "Whose book it is.",
    "currency": "Of its amounts.",
    "basis": "Choose one before summing. The configuration's own is main.",
}
OF_A_SEGMENT = "A segment. It is null where a date was not split by it."


class Mart(NamedTuple):
    name: str
    query: str

    @property
    def description(self) -> str:
        return self.query.partition("\n")[0].removeprefix("-- ")

    @property
    def comments(self) -> dict[str, str]:
        """Of its own columns."""
        return dict(re.findall(r"(\w+),? -- (.*)", self.query))

    @property
    def _named(self) -> set[str]:
        return set(re.findall(r"(?:from|join) (?:finest_|all_|main\.)?(\w+)", self.query))

    @property
    def is_over_all_dates(self) -> bool:
        """Whether one date's rows depend on those of other dates."""
        return any(view.name in self._named for view in OVER_ALL_DATES)

    @property
    def tables(self) -> list[Table]:
        if self.is_over_all_dates:
            return [PORTFOLIO, *BEHIND_THEM]
        return [table for table in TABLES if table.name in self._named]

    def comment_on(self, column: str) -> str:
        return (SHARED | self.comments).get(column, OF_A_SEGMENT)


MARTS = [Mart(name, sql_text(f"marts/{name}")) for name in NAMES]
# The tables of the lake that they rest on.
SOURCES = list(dict.fromkeys(table for mart in MARTS for table in mart.tables))
# PostgreSQL cuts a name at so many bytes, and has columns of its own in every table.
LONGEST_NAME = 63
_TAKEN = {
    *SHARED,
    *(name for mart in MARTS if "combination" in mart.query for name in mart.comments),
    *("combination", "tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"),
}


def mart_rows(
    connection: duckdb.DuckDBPyConnection, existing: Sequence[str] = ()
) -> Iterator[tuple[Mart, str]]:
    """A query for each mart's rows, from a connection that has the `SOURCES` and the views over all
    dates. A segment keeps the spelling that it has among the `existing` columns."""
    is_combined = f"segment = '{COMBINED}'"
    for table in (table for table in SOURCES if table.by_segment):
        rows = f"from {table.folder} where"
        connection.execute(
            f"create or replace temp view finest_{table.name} as "
            f"select *, value as combination {rows} {is_combined} union all "
            f"select *, null from (select * {rows} {IS_WHOLE_BOOK}) "
            f"anti join (select * {rows} {is_combined}) using (valuation_date, basis)"
        )
    names = f"select distinct unnest(json_keys(value)) from {TOTALS.folder} where {is_combined}"
    names += " order by 1"
    segments = _segments([name for (name,) in connection.sql(names).fetchall()], existing)
    # A date that has no results is named by its last run.
    books = (
        "select valuation_date, configuration ->> 'name' as name, "
        "configuration ->> 'currency' as currency from main.runs "
        "qualify row_number() over "
        '(partition by valuation_date order by "current" desc, run_id desc) = 1'
    )
    joined = f"join ({books}) using (valuation_date)"
    for mart in MARTS:
        own = list(map(identifier, mart.comments))
        split = segments if "combination" in mart.query else []
        columns = [name for name in SHARED if name != "basis" or mart.name != "runs"] + split + own
        yield (
            mart,
            f"select {', '.join(columns)} from ({mart.query}) " + joined,
        )


def _segments(names: Sequence[str], existing: Sequence[str]) -> list[str]:
    """A column for each. Names that differ only in case are one segment, as they are in SQL."""
    spellings = {name.lower(): name for name in existing}
    values = defaultdict[str, list[str]](list)
    for name in names:
        column = _column_of(name)
        pointer = "/" + name.replace("~", "~0").replace("/", "~1")
        values[spellings.setdefault(column.lower(), column)].append(
            f"combination ->> {literal(pointer)}"
        )
    return [f"coalesce({', '.join(each)}) as {identifier(name)}" for name, each in values.items()]


def _column_of(segment: str) -> str:
    """The same in every mart and database, and never that of another segment."""
    is_taken = re.sub("^(segment_)+", "", segment.lower()) in _TAKEN
    name = f"segment_{segment}" if is_taken else segment
    if len(name.encode()) <= LONGEST_NAME:
        return name
    mark = f"_{zlib.crc32(name.lower().encode()):08x}"
    return name.encode()[: LONGEST_NAME - len(mark)].decode(errors="ignore") + mark


def comments_on(mart: Mart, table: str, columns: Iterable[str]) -> Iterator[str]:
    """Statements for DuckDB or PostgreSQL."""
    yield f"comment on table {table} is {literal(mart.description)}"
    for name in columns:
        yield f"comment on column {table}.{identifier(name)} is {literal(mart.comment_on(name))}"
