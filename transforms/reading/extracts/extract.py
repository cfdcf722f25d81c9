"""Reading a policy extract: one pass to learn how each column is written, one to read it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from dewitt.schemas.columns import DATE, TEXT, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import EVENT_NAMES, EXIT_NAMES, MONEY, PENSIONS, POLICY_NAMES, TRANCHE
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files import numbers
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.workbooks import UNCALCULATED, uncalculated
from dewitt.transforms.threads import in_threads

from .cells import HEADING, Style, parse_column, trimmed, unreadable
from .deriving import derivations
from .fields import Field
from .findings import Findings
from .headers import CURRENCY, OF_A_POLICY, OF_AN_EXIT, heading_doubts, lists_exits, map_headers
from .sources import hidden_rows, unread_sheets
from .styles import Styles
from .totals import Totals, closing_notes, is_labelled_total, without_rules
from .tranches import Matcher, Tranche, columns_read
from .unread import columns_in_doubt, untranslated_benefits

FAULTS = pl.Schema({"row": pl.Int64(), TRANCHE: TEXT, "field": TEXT, "reason": TEXT})
ByField = dict[Field, pl.Series]


class Batch(NamedTuple):
    """Some rows of a file: their `policies`, each with its `row`, and the `FAULTS` in reading them.
    `rows` has each `row`, and whether it `gives` a policy. For each heading of money, `amounts` has
    each row's `amount` in the file's own unit, and whether a policy has `used` it."""

    policies: pl.DataFrame
    faults: pl.DataFrame
    rows: pl.DataFrame
    amounts: dict[str, pl.DataFrame]


class Extract:
    """One file's policies, with the user's `own` columns; or its exits, if it `lists_exits`. What
    it finds out is added to `findings`."""

    def __init__(
        self,
        path: Path,
        source: Source,
        settings: PolicySettings,
        own: Sequence[str],
        findings: Findings,
        is_matched: Matcher,
        day: date,
    ) -> None:
        self.day = day
        self.lists_exits = lists_exits(source.headers, settings)
        if self.lists_exits:
            settings, own = _for_exits(settings), ()
        self.path, self.source, self.settings, self.findings = path, source, settings, findings
        self.tranches: list[Tranche] = []
        for name, part in settings.each_tranche.items():
            needed = OF_AN_EXIT if self.lists_exits else OF_A_POLICY
            layout = map_headers(path, source.headers, part, own, needed)
            part = part.model_copy(update={"units": part.units | layout.units})
            ours = set(POLICY_NAMES).intersection(layout.positions)
            findings.notices += heading_doubts(source.headers, layout, part, path.name)
            findings.notices += untranslated_benefits(part, ours, path.name)
            findings.renamed |= layout.renamed
            findings.columns_read |= layout.positions.keys()
            overridden = settings.tranches[name].overridden if name else ()
            fields = {
                column.name: Field.of(column, at, source.headers[at], part)
                for column in (Column(CURRENCY, TEXT, ""), *columns_read(own))
                if (at := layout.positions.get(column.name)) is not None
                and column.name not in overridden
            }
            # The defaults of a list of exits are no policy's.
            told = Findings() if self.lists_exits else findings
            given = {*fields, *part.defaults}
            formulas = derivations(part.derive, source.headers, given, own, str(path))
            self.tranches.append(Tranche(name, part, fields, own, told, is_matched, formulas))
        self.fields = Counter(f for tranche in self.tranches for f in tranche.fields.values())
        self.fields.update(
            field for t in self.tranches for d in t.derivations for field in d.headings.values()
        )
        self.positions, read = layout.positions, {field.at for field in self.fields}
        self._check_tranches()
        findings.ignored += [h for at, h in enumerate(source.headers) if h and at not in read]
        # No column of a list of exits could be a benefit.
        unexplained = {} if self.lists_exits else layout.unexplained
        if source.encoding == "cp1252" and not settings.encoding:
            findings.note(
                f"{path.name} is not UTF-8, and was read as Windows-1252. "
                "If that is wrong, set `encoding` under [policies]."
            )
        findings.notices += unread_sheets(path, source.unread_sheets, settings, "[policies]")
        findings.notices += hidden_rows(path, source, "[policies]")
        self.styles = self._survey({at: name for at, name in unexplained.items() if at not in read})

    def _check_tranches(self) -> None:
        pensions = Counter[str | None]()
        for tranche in self.tranches:
            given: list[str | None] = list(filter(None, map(tranche.source_of, PENSIONS)))
            pensions.update(
                given or ([] if tranche.has_own_accrual else [tranche.source_of("service")])
            )
        for heading in (heading for heading, uses in pensions.items() if heading and uses > 1):
            raise InputError(
                f'{self.path}: "{heading}" would be valued more than once. Give each tranche a '
                "pension of its own in its `columns`, and map none outside them."
            )

    @property
    def headings(self) -> dict[tuple[str | None, str], str]:
        """By tranche and column."""
        return {(t.name, name): f.heading for t in self.tranches for name, f in t.fields.items()}

    def _raw_batches(self) -> Iterator[pl.DataFrame]:
        return self.source.batches(frozenset(f.at for f in self.fields if f.is_numeric))

    def _survey(self, unread: dict[int, str]) -> dict[Field, Style]:
        """The first pass. It gives each field's style, and looks into the `unread` columns."""
        typed = [field for field in self.fields if field.is_numeric or field.column.dtype == DATE]
        styles, findings = Styles(self.path, typed, self.settings), self.findings
        for batch in self._raw_batches():
            if self.source.is_workbook:
                read = pl.col({str(field.at) for field in self.fields})
                for row in batch.filter(pl.any_horizontal(read == UNCALCULATED))["row"].head(1):
                    raise uncalculated(self.path, row)
            for field in (field for field in self.fields if field.column.name == CURRENCY):
                codes = batch.select(field.text.str.strip_chars().replace("", None))
                findings.currencies |= numbers.currency_codes(codes.to_series())
            sound = batch.filter(pl.col("malformed").is_null())
            cells = [(field, sound.select("row", cell=field.text)) for field in typed]
            list(in_threads(lambda pair: styles.observe(*pair), cells))
            if reasons := columns_in_doubt(sound, unread):
                findings.unread = reasons | findings.unread
                findings.unread_in.append(self.path.name)
        findings.currencies |= styles.currencies
        self._styles_are_certain = styles.are_certain()
        epoch, dates = self.source.epoch, self.source.typed_dates
        return {field: styles.of(field, epoch, field.at in dates) for field in typed}

    def is_plain(self) -> bool:
        """Whether nothing depends on the file as a whole: no style, total or closing note."""
        (cells,) = map(trimmed, self._raw_batches())
        named = pl.col(str(self.positions["policy_id"])).is_not_null()
        lone = pl.sum_horizontal(pl.col(r"^\d+$").is_not_null()) < 2
        odd = ~named | lone | is_labelled_total(cells, self.positions)
        return self._styles_are_certain and cells.filter(odd).is_empty()

    def batches(self) -> Iterator[Batch]:
        checked = ("exit_amount",) if self.lists_exits else PENSIONS
        added = (f for f in self.fields if f.column.name in checked and f.is_numeric)
        totals = {field: Totals(self.path, field.label) for field in added}
        at = self.positions["policy_id"]
        batches = filter(
            len,
            (without_rules(trimmed(c), at, self.source.headers) for c in self._raw_batches()),
        )
        for cells, following in pairwise(chain(batches, [None])):
            assert cells is not None
            if following is None and (notes := closing_notes(cells)):
                self.findings.note(
                    f"{self.path.name}: the text from row {cells['row'][-notes]} on "
                    "is not a policy."
                )
                cells = cells.head(-notes)
            values, unread = self._parse(cells)
            is_total = self._is_total(cells, values, unread, totals, following is None)
            if is_total.any():
                cells = cells.filter(~is_total)
                values, unread = (
                    {field: column.filter(~is_total) for field, column in columns.items()}
                    for columns in (values, unread)
                )
            yield self._batch(cells["row"], values, self._faults(cells, unread))
        for row in sorted({row for each in totals.values() for row in each.checked}):
            self.findings.note(f"{self.path.name}: the total in row {row} agrees with the rows.")

    def _parse(self, cells: pl.DataFrame) -> tuple[ByField, ByField]:
        """Each field's values, and which of its cells could not be read."""
        values, unread = {}, {}
        for field in self.fields:
            text, style = cells.select(field.text).to_series(), self.styles.get(field, Style())
            values[field], unread[field] = parse_column(text, field.column, style)
        for tranche in self.tranches:
            for name, heading in tranche.settings.columns.items():
                may_be_empty = name in EVENT_NAMES or heading in tranche.settings.may_be_empty
                if (mapped := tranche.fields.get(name)) and not may_be_empty:
                    self.findings.mapped_cells[heading] += cells[str(mapped.at)].count()
        return values, unread

    def _is_total(
        self,
        cells: pl.DataFrame,
        values: ByField,
        unread: ByField,
        totals: dict[Field, Totals],
        ends_file: bool,
    ) -> pl.Series:
        people = (f for f in self.fields if f.column.name in ("policy_id", "birth_date", "age"))
        rows = cells.select(
            "row",
            labelled=is_labelled_total(cells, self.positions),
            nobody=pl.all_horizontal(values[field].is_null() for field in people),
        )
        found = []
        for field, each in totals.items():
            # Where a row has only one amount, an empty cell is a fault too.
            faulty = unread[field] if len(totals) > 1 else values[field].is_null()
            found += each.among(rows.with_columns(amount=values[field], faulty=faulty), ends_file)
        return rows["labelled"] | rows["row"].is_in(found)

    def _faults(self, cells: pl.DataFrame, unread: ByField) -> pl.DataFrame:
        malformed = cells.filter(pl.col("malformed").is_not_null())
        faults = [malformed.select("row", field=pl.lit("row"), reason="malformed")]
        for tranche in self.tranches:
            for name, field in (pair for pair in tranche.fields.items() if unread[pair[1]].any()):
                reason = pl.lit(unreadable(field.column, self.styles.get(field, Style())))
                at_fault = cells.filter(unread[field] & pl.col("malformed").is_null())
                at_fault = at_fault.with_columns(pl.lit(tranche.name, TEXT).alias(TRANCHE))
                faults.append(at_fault.select("row", TRANCHE, field=pl.lit(name), reason=reason))
        for field in (f for f in self.fields if f.column.name == HEADING and unread[f].any()):
            reason = pl.lit(unreadable(field.column, self.styles[field]).split(", or translate")[0])
            at_fault = cells.filter(unread[field] & pl.col("malformed").is_null())
            faults.append(at_fault.select("row", field=pl.lit(field.label), reason=reason))
        return pl.concat([pl.DataFrame(schema=FAULTS), *faults], how="diagonal")

    def _batch(self, row: pl.Series, values: ByField, faults: pl.DataFrame) -> Batch:
        """A row with a fault always gives a policy, so that it is rejected."""
        gives, faulty = pl.repeat(False, len(row), eager=True), row.is_in(faults["row"].implode())
        policies, used = [], dict.fromkeys(self.fields, gives)
        for tranche in self.tranches:
            rows, failures = tranche.derived(tranche.rows(row, values), values, self.day)
            for name, failed, reason in (each for each in failures if each[1].any()):
                # A cell that could not be read is the cause of any failure that follows.
                told = {TRANCHE: tranche.name, "field": name, "reason": reason}
                at_fault = pl.DataFrame({"row": row.filter(failed & ~faulty)})
                at_fault = at_fault.with_columns(
                    pl.lit(text, TEXT).alias(n) for n, text in told.items()
                )
                faults, faulty = pl.concat([faults, at_fault]), faulty | failed
            held = tranche.is_held(rows) | (faulty & ~gives & (tranche is self.tranches[-1]))
            policies.append(tranche.policies(rows.filter(held), ~gives.filter(held)))
            used |= {field: used[field] | held for field in tranche.fields.values()}
            gives |= held
        amounts = {
            field.heading: pl.DataFrame(
                {"amount": values[field] / field.scale, "used": used[field]}
            )
            for field in self.fields
            if field.column.name in MONEY and field.is_numeric
        }
        rows = pl.concat(policies).sort("row", maintain_order=True) if policies[1:] else policies[0]
        return Batch(rows, faults, pl.DataFrame({"row": row, "gives": gives}), amounts)


def _for_exits(settings: PolicySettings) -> PolicySettings:
    """Without what the sources of policies need."""
    names = ("policy_id", *EXIT_NAMES)
    kept = {
        key: {name: own for name, own in getattr(settings, key).items() if name in names}
        for key in ("columns", "defaults", "derive")
    }
    return settings.model_copy(update=kept | {"tranches": {}})
