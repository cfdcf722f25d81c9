"""Reading a file of records that are not policies, with the same care over cells and styles."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from dewitt.schemas.columns import DATE, TEXT, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import Layout
from dewitt.schemas.notices import Notice
from dewitt.schemas.policy_settings import PolicySettings, Reading
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import listed, squeezed

from .cells import Style, parse_column, parse_setting, trimmed, unreadable
from .fields import Field
from .findings import Findings
from .headers import unit_of, unread_headings
from .sources import block_source, hidden_rows, open_sources, unread_sheets
from .styles import Styles
from .totals import Totals, begins_with_total, closing_notes, without_rules
from .unread import columns_in_doubt, unread_doubt

FAULTS = pl.Schema({"row": pl.Int64(), "field": TEXT, "heading": TEXT, "reason": TEXT})


class Records:
    """A file or a sheet. `fields` has those of the columns asked for that it has."""

    def __init__(
        self, path: Path, source: Source, settings: PolicySettings, columns: Mapping[str, Column]
    ) -> None:
        self.path, self.source, self.settings, self.columns = path, source, settings, columns
        self.fields, keys = {}, list(map(squeezed, source.headers))
        for name, column in columns.items():
            key = squeezed(settings.columns[name])
            if keys.count(key) > 1:
                raise InputError(f"{path}: {keys.count(key)} columns could be {name}. Keep one.")
            if key in keys and key not in map(squeezed, settings.ignore):
                heading = source.headers[at := keys.index(key)]
                field = Field.of(column, at, heading, settings)
                self.fields[name] = replace(field, unit=field.unit or unit_of(path, name, heading))

    def doubts(self, section: str, advice: str) -> Iterator[Notice]:
        """Of what goes unread. `advice` says how to have a column read."""
        path, source, ignore = self.path, self.source, self.settings.ignore
        read = [field.at for field in self.fields.values()]
        unread, reasons = unread_headings(source.headers, ignore, read), dict[str, str]()
        for batch in source.batches(frozenset()) if unread else ():
            reasons = columns_in_doubt(batch, unread) | reasons
        if reasons:
            yield unread_doubt(reasons, path.name, ignore, section, advice)
        yield from unread_sheets(path, source.unread_sheets, self.settings, section)
        yield from hidden_rows(path, source, section)

    def require(self, names: Collection[str], remedy: str) -> None:
        for name in (n for n in names if n not in self.fields and n not in self.settings.defaults):
            raise InputError(
                f'{self.path}: there is no column "{self.settings.columns[name]}". '
                f"The headers are {listed(filter(None, self.source.headers))}. {remedy}"
            )

    def read(
        self, findings: Findings, may_be_empty: bool = False, totalled: str | None = None
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Each `row` with its values, and the `FAULTS` in reading them. A column with any per cent
        sign has a twin that marks those cells, whose name ends in `%`. A row that gives the total
        of the column `totalled` is checked, and left out."""
        typed = [f for f in self.fields.values() if f.is_numeric or f.column.dtype == DATE]
        numeric = frozenset(field.at for field in typed if field.is_numeric)
        survey, source = Styles(self.path, typed, self.settings), self.source
        for cells in source.batches(numeric):
            for field in typed:
                survey.observe(field, cells.select("row", cell=field.text))
        findings.currencies |= survey.currencies
        styles = {f: survey.of(f, source.epoch, f.at in source.typed_dates) for f in typed}
        rows, faults = [], [pl.DataFrame(schema=FAULTS)]
        added = self.fields.get(totalled or "")
        totals = Totals(self.path, added.heading) if added else None
        batches = [without_rules(trimmed(c), 0, source.headers) for c in source.batches(numeric)]
        if batches and (notes := closing_notes(batches[-1])):
            batches[-1] = batches[-1].head(-notes)
        for cells in batches:
            if added and totals:
                cells = self._without_totals(cells, added, styles[added], totals)
            faults.append(cells.select("row", field=pl.lit("row"), reason="malformed").drop_nulls())
            values = cells.select("row")
            for name, field in self.fields.items():
                text, style = cells.select(field.text).to_series(), styles.get(field, Style())
                found, unread = parse_column(text, field.column, style)
                values = values.with_columns(
                    found.alias(name), text.str.ends_with("%").alias(f"{name}%")
                )
                told = {
                    "field": name,
                    "heading": field.heading,
                    "reason": unreadable(field.column, style),
                }
                faults.append(
                    cells.filter(unread).select("row", **{k: pl.lit(v) for k, v in told.items()})
                )
            rows.append(values)
        if not sum(map(len, rows)):
            if may_be_empty:
                return pl.DataFrame(schema={"row": pl.Int64}), faults[0]
            raise InputError(f"{self.path}: there are no rows. Check the export.")
        return pl.concat(rows), pl.concat(faults, how="diagonal")

    def _without_totals(
        self, cells: pl.DataFrame, added: Field, style: Style, totals: Totals
    ) -> pl.DataFrame:
        amounts, _ = parse_column(cells.select(added.text).to_series(), added.column, style)
        # A payer's name may begin with "Total" too.
        dates = (field.text for field in self.fields.values() if field.column.dtype == DATE)
        is_dated = pl.any_horizontal(False, *(text.str.contains(r"\d") for text in dates))
        found = cells.select(
            "row",
            labelled=begins_with_total(cells) & ~is_dated.fill_null(False),
            nobody=False,
            amount=amounts,
            faulty=amounts.is_null(),
        )
        return cells.filter(~pl.col("row").is_in(totals.among(found, ends_file=False)))

    def completed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With every column, and the defaults."""
        return rows.select(
            "row",
            *(
                pl.coalesce(
                    f"^{name}$", pl.lit(parse_setting(self.settings.defaults.get(name), c), c.dtype)
                ).alias(name)
                for name, c in self.columns.items()
            ),
        )


def open_records(
    path: Path, reading: Reading, columns: Mapping[str, Column], layout: Layout | None = None
) -> Iterator[Records]:
    """One for a file, or for each chosen sheet of a workbook."""
    headings = {name: name for name in columns} | reading.columns
    settings = PolicySettings.model_construct().model_copy(
        update=dict(reading) | {"columns": headings}
    )
    stated = layout and layout.cells
    for source in (
        [block_source(path, layout)] if layout and stated else open_sources(path, settings, {})
    ):
        place = path.with_name(f"{path.name}, sheet {source.sheet}") if source.sheet else path
        yield Records(place, source, settings, columns)
