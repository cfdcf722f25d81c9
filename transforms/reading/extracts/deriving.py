"""Columns that formulas give, from policy columns and from an extract's own headings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.schemas.columns import DATE, NUMBER, TEXT, WHOLE, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula
from dewitt.schemas.policies import MONEY, POLICY_COLUMNS
from dewitt.transforms.assumptions.calendar import years_between
from dewitt.transforms.formulas import FAILS, Typed, typed
from dewitt.transforms.reading.files import dates
from dewitt.transforms.reading.files.wording import squeezed

from .cells import HEADING, Style, our_code, parse_column, unreadable
from .fields import Field

OURS = {column.name: column for column in POLICY_COLUMNS}
# A column, the rows at fault in it, and why.
Fault = tuple[str, pl.Series, str]


def worked_out(
    formula: Typed, rows: pl.DataFrame, day: date, cells: Mapping[str, pl.Series] | None = None
) -> tuple[pl.Series, pl.Series]:
    """The values, and the rows for which it fails. It reads the columns of `rows`, unless `cells`
    has them. An age is the exact one, and text must be a plain number or date to be used as one."""
    _check_codes(formula.formula)
    columns, unread = [], pl.repeat(False, rows.height, eager=True)
    for name, kind in formula.reads.items():
        if cells and name in cells:
            column = cells[name]
        elif name in ("age", "age_2"):
            born = pl.col(name.replace("age", "birth_date"))
            # Rounding keeps a birthday whole.
            age = years_between(born, pl.lit(day)).round(10).fill_null(pl.col(name))
            column = rows.select(age).to_series()
        else:
            column = rows[name]
        if column.dtype == TEXT and kind != TEXT:
            text = pl.first()
            plain = dates.iso_date(text) if kind == DATE else text.cast(kind, strict=False)
            read = column.to_frame().select(plain).to_series()
            column, unread = read, unread | (read.is_null() & column.is_not_null())
        columns.append(column)
    values, failed = formula.on(columns, rows.height, day)
    return values, failed | unread


def _check_codes(formula: Formula) -> None:
    """`sex = 'Male'` would be true of nobody."""
    for name, codes in formula.codes.items():
        for code in codes if name in OURS and OURS[name].dtype == TEXT else ():
            if (ours := str(our_code(name, code))) != code:
                raise InputError(f"`{formula}`: {name} holds '{code}' as '{ours}', so write that.")


def as_column(values: pl.Series, column: Column) -> tuple[pl.Series, Fault]:
    """A formula's values, held as the column holds its own."""
    if column.dtype not in (TEXT, WHOLE):
        return values.alias(column.name), (column.name, values.is_null() & False, "")
    text = values.cast(TEXT)
    text = text.str.strip_suffix(".0") if values.dtype == NUMBER else text.replace("", None)
    found, unread = parse_column(text, column, Style("."))
    reason = f"its formula's result is {unreadable(column, Style()).split(';')[0]}; correct that"
    return found.alias(column.name), (column.name, unread, reason)


@dataclass(frozen=True)
class Derivation:
    """One of `derive`. `headings` has the field for each name that is not one of our columns."""

    column: Column
    formula: Typed
    headings: Mapping[str, Field]

    def on(
        self, rows: pl.DataFrame, values: Mapping[Field, pl.Series], day: date
    ) -> tuple[pl.Series, list[Fault]]:
        cells = {name: values[field] for name, field in self.headings.items()}
        found, failed = worked_out(self.formula, rows, day, cells)
        column, unread = as_column(found, self.column)
        faults = [(self.column.name, failed, f"its formula {FAILS}"), unread]
        return column, [*faults, *self._lost_amounts(found, rows, cells, day)]

    def _lost_amounts(
        self, found: pl.Series, rows: pl.DataFrame, cells: Mapping[str, pl.Series], day: date
    ) -> Iterator[Fault]:
        """In SQL, a total less an empty cell is empty, and a pension would vanish with it."""
        name = self.column.name
        if found.dtype != NUMBER or (name in OURS and name not in (*MONEY, "service")):
            return
        for heading, read in cells.items():
            if read.dtype == NUMBER and (is_empty := found.is_null() & read.is_null()).any():
                as_zero = {n: c.fill_null(0) if c.dtype == NUMBER else c for n, c in cells.items()}
                otherwise = worked_out(self.formula, rows, day, as_zero)[0].fill_null(0)
                yield (
                    name,
                    is_empty & (otherwise != 0),
                    f'its formula gives nothing, as "{heading}" is empty; fill that in, or write '
                    f'coalesce("{heading}", 0) if empty means 0',
                )


def derivations(
    formulas: Mapping[str, Formula],
    headers: Sequence[str],
    given: Collection[str],
    own: Sequence[str],
    place: str,
) -> list[Derivation]:
    """In order. A column that is neither ours nor among the user's `own` is a step on the way, and
    has whatever type its formula gives. The file or the defaults have the columns `given`."""
    columns, found = OURS | {name: Column(name, TEXT, "") for name in own}, list[Derivation]()
    for target, formula in formulas.items():
        places = {
            name: [at for at, text in enumerate(headers) if text == name]
            or [at for at, text in enumerate(headers) if text and squeezed(text) == squeezed(name)]
            for name in formula.names
            if name not in (*OURS, "valuation_date", *(each.column.name for each in found))
        }
        headed = [*headers, *(name for name, at in places.items() if at)]
        known: dict[str, pl.DataType] = dict.fromkeys(headed, TEXT)
        known |= {name: column.dtype for name, column in columns.items()}
        later = set(list(formulas)[len(found) + 1 :])
        try:
            for name in formula.names.keys() & later - {*given, *headed}:
                raise InputError(
                    f"a later formula gives {name}. Move this one below it, in the same table."
                )
            for name in (name for name, at in places.items() if at[1:]):
                raise InputError(f'several columns are headed "{name}". Rename all but one.')
            bound = typed(formula, known, columns[target].dtype if target in columns else TEXT)
        except InputError as error:
            raise InputError(f"{place}: derive.{target}: {error}") from None
        headings = {
            name: Field(Column(HEADING, bound.reads[name], "", "money"), at, headers[at], (), None)
            for name, found_at in places.items()
            for at in found_at
            # One of the user's own columns is text as it is kept, with any `values` and default.
            if name not in own or bound.reads[name] != TEXT
        }
        column = columns.setdefault(target, Column(target, bound.gives, ""))
        found.append(Derivation(column, bound, headings))
    return found
