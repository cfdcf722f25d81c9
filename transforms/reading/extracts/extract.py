"""Reading a policy extract: one pass to learn how each column is written, one to read it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path

import polars as pl

from dewitt.schemas.columns import DATE, NUMBER, TEXT, WHOLE, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.own_columns import set_apart
from dewitt.schemas.policies import (
    FILLERS,
    OF_ASSUMED_SPOUSE,
    POLICY_COLUMNS,
    POLICY_NAMES,
    SECOND_LIFE_ONLY,
    has_life,
)
from dewitt.schemas.policy_settings import UNITS, PolicySettings
from dewitt.schemas.settings import Code
from dewitt.transforms.reading.files import numbers
from dewitt.transforms.reading.files.source import FILE_ROWS, Source
from dewitt.transforms.reading.files.wording import code_text, listed
from dewitt.transforms.reading.files.workbooks import UNCALCULATED, uncalculated
from dewitt.transforms.threads import in_threads

from .cells import Style, parse_column, unreadable
from .headers import CURRENCY, map_headers, modal_warning
from .ignored import cell_warning, header_warning, not_valued, option_warnings, total_if_money
from .periods import DURATIONS, as_whole_periods, has_part_period
from .styles import Styles
from .totals import Totals, closing_notes, is_labelled_total, without_rules

FAULTS = pl.Schema({"row": pl.Int64, "field": pl.String, "reason": pl.String})


@dataclass
class Findings:
    """What reading found out, for the summary."""

    renamed: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    defaults: Counter[str] = field(default_factory=Counter)
    fillers: int = 0
    # The totals of ignored columns that look like money, and the filled cells of mapped ones.
    ignored_money: dict[str, float] = field(default_factory=dict)
    mapped_cells: Counter[str] = field(default_factory=Counter)
    currencies: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def conclude(self) -> None:
        """Warn of what only all the files together can show."""
        if totals := [f'"{name}" ({total:,.2f})' for name, total in self.ignored_money.items()]:
            self.warnings.append(
                f"Ignored columns seem to hold money, with these totals: {', '.join(totals)}. Map "
                "any benefit in `columns`, and list the rest in `ignore` under [policies]."
            )
        if empty := [name for name, cells in self.mapped_cells.items() if not cells]:
            self.warnings.append(
                f"Mapped columns are empty in every row: {listed(empty)}. Check the export, or "
                "take them out of `columns` under [policies]."
            )


class Extract:
    """One file's policies, with the user's `own` columns. What it finds out is added to
    `findings`. `may_have_spouse` tells the rows for which a basis assumes one."""

    def __init__(
        self,
        path: Path,
        source: Source,
        settings: PolicySettings,
        own: Sequence[str],
        findings: Findings,
        may_have_spouse: Callable[[pl.DataFrame], pl.Series],
    ) -> None:
        self.may_have_spouse = may_have_spouse
        self.path, self.source, self.settings, self.findings = path, source, settings, findings
        theirs = (Column(name, TEXT, "") for name in own)
        self.columns = (*(column for column in POLICY_COLUMNS if column.name not in own), *theirs)
        self.own, self.ours = own, set(POLICY_NAMES) - set(own)
        self.numeric = [column.name for column in self.columns if column.dtype in (NUMBER, WHOLE)]
        layout = map_headers(path, source.headers, settings, own)
        findings.warnings += [not_valued(*names) for names in layout.carried.items()]
        findings.warnings += filter(None, [modal_warning(source.headers, layout, settings)])
        findings.warnings += option_warnings(settings, self.ours & set(layout.positions))
        self.positions = layout.positions
        findings.renamed |= layout.renamed
        findings.ignored += layout.ignored
        by_header = {at: header_warning(source.headers[at]) for at in layout.unexplained}
        findings.warnings += filter(None, by_header.values())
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
        self.styles = self._survey([at for at, warning in by_header.items() if not warning])

    def _raw_batches(self) -> Iterator[pl.DataFrame]:
        return self.source.batches(frozenset(self.positions.get(name, -1) for name in self.numeric))

    def _text(self, name: str) -> pl.Expr:
        """A column's cells, with the user's codes translated, whatever their case and spaces."""
        text = pl.col(str(self.positions[name]))
        if codes := self.settings.values.get(name):
            ours = {
                " ".join(theirs.lower().split()): self._as_cell(name, code)
                for theirs, code in codes.items()
            }
            words = text.str.strip_chars().str.to_lowercase().str.replace_all(r"\s+", " ")
            key = words.str.replace(r"^(.*\d)e0$", "${1}")
            return key.replace_strict(ours, default=text, return_dtype=TEXT)
        return text

    def _as_read(self, column: Column) -> Column:
        """One of the user's own is plain text, whatever its name."""
        return column if column.name in self.ours else Column("", TEXT, "")

    def _as_cell(self, name: str, code: Code) -> str | None:
        """A number of ours is put in the column's unit, and reads so with either decimal mark."""
        if isinstance(code, str) or name not in self.numeric:
            return code_text(code) or None
        return f"{code / UNITS.get(self.settings.units.get(name, ''), 1):.16e}"

    def _survey(self, ignored: list[int]) -> dict[str, Style]:
        """The first pass. It gives each column's style, and looks into some `ignored` columns."""
        typed = (column for column in self.columns if column.dtype in (NUMBER, WHOLE, DATE))
        present = [column for column in typed if column.name in self.positions]
        styles, findings = Styles(self.path, present, self.settings), self.findings
        hidden: list[int] = []
        for batch in self._raw_batches():
            if self.source.is_workbook:
                read = pl.col(map(str, set(self.positions.values())))
                for row in batch.filter(pl.any_horizontal(read == UNCALCULATED))["row"].head(1):
                    raise uncalculated(self.path, row)
                unseen = pl.Series(self.source.hidden_rows, dtype=pl.Int64).implode()
                hidden.extend(_trimmed(batch.filter(pl.col("row").is_in(unseen)))["row"])
            if CURRENCY in self.positions:
                codes = batch.select(self._text(CURRENCY).str.strip_chars().replace("", None))
                findings.currencies |= numbers.currency_codes(codes.to_series())
            sound = batch.filter(pl.col("malformed").is_null())
            cells = [
                (column, sound.select("row", cell=self._text(column.name))) for column in present
            ]
            list(in_threads(lambda pair: styles.observe(*pair), cells))
            if ignored:
                sound = sound.filter(~is_labelled_total(sound, self.positions))
            for at in list(ignored):
                header, cell = self.source.headers[at], pl.col(str(at)).str.strip_chars()
                unread = sound.select(pl.col("row") % FILE_ROWS, cell=cell.replace("", None))
                if warning := cell_warning(header, unread):
                    findings.warnings.append(warning)
                    ignored.remove(at)
                elif total := total_if_money(header, unread):
                    findings.ignored_money[header] = findings.ignored_money.get(header, 0) + total
        if hidden:
            findings.warnings.append(
                f"{self.path.name}: {len(hidden):,} {'rows are' if hidden[1:] else 'row is'} "
                f"hidden, from row {hidden[0]}, and valued too. Delete any that are not wanted."
            )
        findings.currencies |= styles.currencies
        self._styles_are_certain = styles.are_certain()
        epoch, dates = self.source.epoch, self.source.typed_dates
        return {c.name: styles.of(c, epoch, self.positions[c.name] in dates) for c in present}

    def is_plain(self) -> bool:
        """Whether nothing depends on the file as a whole: no style, total or closing note."""
        (cells,) = map(_trimmed, self._raw_batches())
        named = pl.col(str(self.positions["policy_id"])).is_not_null()
        lone = pl.sum_horizontal(pl.col(r"^\d+$").is_not_null()) < 2
        odd = ~named | lone | is_labelled_total(cells, self.positions)
        return self._styles_are_certain and cells.filter(odd).is_empty()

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
            yield set_apart(self._completed(rows), self.own, POLICY_COLUMNS), faults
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
            value, unread = parse_column(text, self._as_read(column), style)
            values.append(value.alias(column.name))
            if column.name in self.settings.columns:
                filled = cells[str(self.positions[column.name])].count()
                self.findings.mapped_cells[self.settings.columns[column.name]] += filled
            if unread.any():
                reason = pl.lit(unreadable(column, style))
                at_fault = cells.filter(unread & pl.col("malformed").is_null())
                faults.append(at_fault.select("row", field=pl.lit(column.name), reason=reason))
        return pl.DataFrame(values), pl.concat(faults).cast(FAULTS)

    def _completed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the defaults, and without the fillers."""
        second = [c for c in self.columns if c.name in SECOND_LIFE_ONLY and c.name in self.ours]
        rows = self._with_defaults(rows, {c: pl.lit(True) for c in self.columns if c not in second})
        couple, assumed = has_life("_2"), pl.lit(self.may_have_spouse(rows))
        if self.settings.ignore_fillers:
            # A share of 0 says only that the system knows of no spouse.
            kept = {
                name: couple
                | (assumed & (pl.col(name) != 0) if name in OF_ASSUMED_SPOUSE else False)
                for name in FILLERS
                if name in self.ours
            }
            ignored = (pl.col(name).is_not_null() & ~keep for name, keep in kept.items())
            self.findings.fillers += rows.filter(pl.any_horizontal(ignored)).height
            rows = rows.with_columns(pl.when(keep).then(name) for name, keep in kept.items())
        given = self.settings.defaults.keys() & OF_ASSUMED_SPOUSE
        rows = self._with_defaults(
            rows, {c: couple | (assumed & (c.name in given)) for c in second}
        )
        for name in DURATIONS:
            if rows.select(has_part_period(name).any()).item():
                rows = rows.with_columns(as_whole_periods(name))
        each = [name for name, unit in self.settings.units.items() if unit == "instalment"]
        return rows.with_columns(pl.col(each) * pl.col("frequency").cast(pl.Int64, strict=False))

    def _with_defaults(self, rows: pl.DataFrame, where: dict[Column, pl.Expr]) -> pl.DataFrame:
        for column, applies in where.items():
            given = self.settings.defaults.get(column.name)
            default = (
                column.default
                if given is None
                else default_value(self._as_read(column), code_text(given))
            )
            applies &= pl.col(column.name).is_null()
            if column.name == "survivor_share" and "survivor_amount" in self.ours:
                applies &= pl.col("survivor_amount").is_null()
            shown = _MEANING_OF_EMPTY.get(column.name) if default is None else default
            if shown is not None and (count := rows.select(applies.sum()).item()):
                text = f"{shown:g}" if isinstance(shown, float) else shown
                self.findings.defaults[f"{column.name} = {text}"] += count
                filled = pl.when(applies).then(pl.lit(default, column.dtype)).otherwise(column.name)
                rows = rows.with_columns(filled.alias(column.name))
        return rows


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
