"""Reading a policy extract: one pass to learn how each column is written, one to read it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path

import polars as pl

from dewitt.schemas.basis import Code
from dewitt.schemas.columns import DATE, TEXT, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import MONEY, POLICY_COLUMNS, POLICY_NAMES, SECOND_LIFE_ONLY, has_life
from dewitt.schemas.policy_settings import UNITS, PolicySettings
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.evidence import Evidence
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import code_text, listed

from .cells import Style, parse_column, unreadable
from .headers import CURRENCY, map_headers
from .totals import Totals, closing_notes, is_labelled_total, without_rules

FAULTS = pl.Schema({"row": pl.Int64, "field": pl.String, "reason": pl.String})
_TYPED = [column for column in POLICY_COLUMNS if column.dtype != TEXT]
_NUMERIC = [column.name for column in _TYPED if column.dtype != DATE]


@dataclass
class Findings:
    """What reading found out, for the summary."""

    renamed: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    defaults: Counter[str] = field(default_factory=Counter)
    currencies: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Extract:
    """One file's policies. What it finds out is added to `findings`."""

    def __init__(
        self,
        path: Path,
        source: Source,
        settings: PolicySettings,
        extras: Sequence[str],
        findings: Findings,
    ) -> None:
        self.path, self.source, self.settings, self.findings = path, source, settings, findings
        extras = [name for name in dict.fromkeys(extras) if name not in POLICY_NAMES]
        self.columns = (*POLICY_COLUMNS, *(Column(name, TEXT, "") for name in extras))
        layout = map_headers(path, source.headers, settings, extras)
        self.positions = layout.positions
        findings.renamed |= layout.renamed
        findings.ignored += layout.ignored
        findings.warnings += layout.warnings
        if source.encoding == "cp1252" and not settings.encoding:
            findings.notes.append(
                f"{path.name} is not UTF-8, and was read as Windows-1252. "
                "If that is wrong, set `encoding` under [policies]."
            )
        if source.unread_sheets:
            findings.warnings.append(
                f"{path.name} has sheets that were not read: {listed(source.unread_sheets)}. "
                "Name those that hold policies in `sheet` under [policies]."
            )
        self.styles = self._learn_styles()

    def _raw_batches(self) -> Iterator[pl.DataFrame]:
        return self.source.batches(frozenset(self.positions.get(name, -1) for name in _NUMERIC))

    def _text(self, name: str) -> pl.Expr:
        """A column's cells, with the user's codes translated."""
        text = pl.col(str(self.positions[name]))
        if codes := self.settings.values.get(name):
            ours = {
                theirs.strip().lower(): self._as_cell(name, code) for theirs, code in codes.items()
            }
            key = text.str.strip_chars().str.to_lowercase().str.replace(r"^(.*\d)e0$", "${1}")
            return key.replace_strict(ours, default=text, return_dtype=TEXT)
        return text

    def _as_cell(self, name: str, code: Code) -> str | None:
        """A number of ours is put in the column's unit, and reads so with either decimal mark."""
        if isinstance(code, str) or name not in _NUMERIC:
            return code_text(code) or None
        return f"{code / UNITS.get(self.settings.units.get(name, ''), 1):.16e}"

    def _learn_styles(self) -> dict[str, Style]:
        present = [column for column in _TYPED if column.name in self.positions]
        evidence = {column.name: Evidence() for column in present}
        for batch in self._raw_batches():
            if CURRENCY in self.positions:
                codes = batch.select(self._text(CURRENCY).str.strip_chars().replace("", None))
                self.findings.currencies |= numbers.currency_codes(codes.to_series())
            sound = batch.filter(pl.col("malformed").is_null())
            for column in present:
                cells = sound.select("row", cell=self._text(column.name))
                # The first few often show the decimal point, and the rest are then quick.
                for part in (cells.head(500), cells.slice(500)):
                    self._observe(column, part, evidence[column.name])
        return {column.name: self._style(column, present, evidence) for column in present}

    def _observe(self, column: Column, cells: pl.DataFrame, seen: Evidence) -> None:
        """Plainly written cells, which most are, have nothing to tell."""
        cell = pl.col("cell")
        if column.dtype == DATE:
            plain = cell.str.contains(r"^[0-9]{4}-")
        else:
            plain = cell.cast(pl.Float64, strict=False).is_not_null()
            if numbers.POINT not in seen.proven:
                plain &= ~cell.str.contains(numbers.POINT, literal=True)
        cells = cells.filter(cell.is_not_null() & ~plain).with_columns(cell.str.strip_chars())
        if cells.is_empty():
            return
        if column.dtype == DATE:
            self._check_century(column.name, cells.filter(dates.has_short_year(cell)))
            seen.add(cells, dates.readings(cell))
            return
        seen.add(cells, numbers.readings(cell, money=column.name in MONEY))
        if column.name in MONEY:
            signs = cells.select(cell.str.extract(numbers.CURRENCY, 0)).to_series()
            self.findings.currencies |= numbers.currency_codes(signs)

    def _check_century(self, name: str, short_years: pl.DataFrame) -> None:
        settled = "%y" in (self.settings.date_format or "") and self.settings.century_of(name)
        if short_years.height and not settled:
            raise InputError(
                f"{self.path}, row {short_years['row'][0]}, {name}: the year has two digits. Under "
                '[policies], set `date_format`, such as "%d/%m/%y", and `century_start`, the '
                "earliest year meant, such as 1926."
            )

    def _style(self, column: Column, present: list[Column], evidence: dict[str, Evidence]) -> Style:
        is_date = column.dtype == DATE
        if is_date:
            stated, default = self.settings.date_format, dates.DAY_FIRST
            remedy = f'`date_format` to "{dates.DAY_FIRST}" or "{dates.MONTH_FIRST}"'
        else:
            stated, default = self.settings.decimal, numbers.POINT
            remedy = '`decimal` to "." or ","'
        alike = [evidence[other.name] for other in present if (other.dtype == DATE) == is_date]
        form = stated or evidence[column.name].decide(
            alike, default, f"{self.path}, {column.name}", f"Under [policies], set {remedy}."
        )
        return Style(
            form, self.settings.units.get(column.name), self.settings.century_of(column.name)
        )

    def batches(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Typed rows with their defaults, each with its `row`, and the `FAULTS` in reading them."""
        totals = Totals(self.path)
        at = self.positions["policy_id"]
        trimmed = filter(
            len,
            (without_rules(_trimmed(c), at, self.source.headers) for c in self._raw_batches()),
        )
        for cells, following in pairwise(chain(trimmed, [None])):
            assert cells is not None
            if following is None and (notes := closing_notes(cells)):
                self.findings.notes.append(
                    f"{self.path.name}: the text from row {cells['row'][-notes]} on "
                    "is not a policy."
                )
                cells = cells.head(-notes)
            rows, faults = self._parse(cells)
            is_total = cells.select(is_labelled_total(cells, self.positions)).to_series()
            rows = totals.remove(rows, is_total, following is None)
            faults = (
                faults.filter(pl.col("row").is_in(rows["row"].implode()))
                if faults.height
                else faults
            )
            yield self._with_defaults(rows), faults
        for row in totals.checked:
            self.findings.notes.append(
                f"{self.path.name}: the total in row {row} agrees with the rows."
            )

    def _parse(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        malformed = cells.filter(pl.col("malformed").is_not_null())
        faults = [malformed.select("row", field=pl.lit("row"), reason="malformed")]
        values = [cells["row"]]
        for column in self.columns:
            if column.name not in self.positions:
                values.append(pl.Series(column.name, dtype=column.dtype).clear(cells.height))
                continue
            style = self.styles.get(column.name, Style())
            text = cells.select(self._text(column.name)).to_series()
            value, unread = parse_column(text, column, style)
            values.append(value.alias(column.name))
            if unread.any():
                reason = pl.lit(unreadable(column, style))
                at_fault = cells.filter(unread & pl.col("malformed").is_null())
                faults.append(at_fault.select("row", field=pl.lit(column.name), reason=reason))
        return pl.DataFrame(values), pl.concat(faults).cast(FAULTS)

    def _with_defaults(self, rows: pl.DataFrame) -> pl.DataFrame:
        for column in self.columns:
            given = self.settings.defaults.get(column.name)
            default = column.default if given is None else default_value(column, code_text(given))
            empty = pl.col(column.name).is_null()
            applies = empty & has_life("_2") if column.name in SECOND_LIFE_ONLY else empty
            shown = _MEANING_OF_EMPTY.get(column.name) if default is None else default
            if shown is not None and (count := rows.select(applies.sum()).item()):
                text = f"{shown:g}" if isinstance(shown, float) else shown
                self.findings.defaults[f"{column.name} = {text}"] += count
                filled = pl.when(applies).then(pl.lit(default, column.dtype)).otherwise(column.name)
                rows = rows.with_columns(filled.alias(column.name))
        per_instalment = [
            name for name, unit in self.settings.units.items() if unit == "instalment"
        ]
        return rows.with_columns(
            pl.col(per_instalment) * pl.col("frequency").cast(pl.Int64, strict=False)
        )


_MEANING_OF_EMPTY = {"start_date": "the valuation date", "term_years": "for life"}


def default_value(column: Column, text: str) -> object:
    style = Style("%Y-%m-%d" if column.dtype == DATE else numbers.POINT)
    value, unread = parse_column(pl.Series([text]), column, style)
    if unread[0]:
        reason = unreadable(column, style).split(";")[0]
        raise InputError(
            f"policies.defaults.{column.name}: {reason}. Correct it in the configuration."
        )
    return value[0]


def _trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Without spaces round the cells, with empty cells null, and without blank rows."""
    texts = pl.exclude("row", "malformed")
    cells = cells.with_columns(texts.str.strip_chars())
    has_empty = cells.select((texts.str.len_bytes() == 0).any())
    empty = [column.name for column in has_empty if column.item()]
    cells = cells.with_columns(pl.col(name).replace("", None) for name in empty)
    return cells.filter(pl.any_horizontal(texts.is_not_null())) if cells["0"].has_nulls() else cells
