"""The policies that a row gives: one, or one for each tranche of a member's pension."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from dewitt.schemas.columns import TEXT, Column
from dewitt.schemas.policies import (
    ENTITLEMENTS,
    FILLERS,
    OF_ASSUMED_SPOUSE,
    POLICY_COLUMNS,
    SECOND_LIFE_ONLY,
    SHARES_APPLIED,
    SHARES_ROWS_AMOUNT,
    TRANCHE,
    has_life,
)
from dewitt.schemas.policy_settings import PolicySettings

from .cells import parse_setting
from .deriving import Derivation, Fault
from .fields import Field
from .findings import Findings
from .periods import DURATIONS, as_whole_periods, has_part_period

# Of what is given outside the tranches, these go to a row's first policy alone.
ONCE_FOR_A_ROW = ("death_benefit", "refund_amount", "exit_amount", "premium", "cash_taken")
_MEANING_OF_EMPTY = {"start_date": "the valuation date", "term_years": "for life"}
# A default does not apply where the row says the same in another way.
_IN_PLACE_OF = {"survivor_share": "survivor_amount", "start_date": "retirement_age"}


# Tells the rows that an entry of some list, such as `spouses`, matches in any basis.
Matcher = Callable[[pl.DataFrame, str], pl.Series]


@dataclass(frozen=True)
class Tranche:
    """A file with no tranches has one of no `name`. `own` has the user's own columns."""

    name: str | None
    settings: PolicySettings
    fields: dict[str, Field]
    own: Sequence[str]
    findings: Findings
    is_matched: Matcher
    derivations: Sequence[Derivation]

    def rows(self, row: pl.Series, values: dict[Field, pl.Series]) -> pl.DataFrame:
        """Every column, as the file has it."""
        columns = (
            values[self.fields[column.name]].alias(column.name)
            if column.name in self.fields
            else pl.Series(column.name, dtype=column.dtype).clear(len(row))
            for column in columns_read(self.own)
        )
        rows = pl.DataFrame([row, *columns])
        return rows if self.name is None else rows.with_columns(pl.lit(self.name).alias(TRANCHE))

    def derived(
        self, rows: pl.DataFrame, values: dict[Field, pl.Series], day: date
    ) -> tuple[pl.DataFrame, list[Fault]]:
        """Its `rows` with the formulas' columns. A formula sees the defaults."""
        faults, columns = list[Fault](), columns_read(self.own)
        for each in self.derivations:
            read = {c: pl.lit(True) for c in columns if c.name in each.formula.formula}
            seen = replace(self, findings=Findings())._with_defaults(rows, read)
            column, found = each.on(seen, values, day)
            found += _too_soon(each, seen)
            rows, faults = rows.with_columns(column), [*faults, *found]
        steps = {each.column.name for each in self.derivations} - {c.name for c in columns}
        return rows.drop(steps), faults

    def source_of(self, name: str) -> str | None:
        """The heading or the formula that gives a column, with the headings that it reads."""
        if (formula := self.settings.derive.get(name)) is None:
            return self.fields[name].heading if name in self.fields else None
        read = [self.fields[each].heading for each in formula if each in self.fields]
        return f"{formula}, of {' and '.join(read)}" if read else str(formula)

    @property
    def has_own_accrual(self) -> bool:
        part = self.settings.tranches.get(self.name or "")
        return bool(part and "accrual" in part.own_names)

    @property
    def _is_earned(self) -> bool:
        return self.settings.tranches[self.name or ""].still_earned is not False

    def is_held(self, rows: pl.DataFrame) -> pl.Series:
        """Whether each of its `rows` gives a policy."""
        if self.name is None:
            return pl.repeat(True, rows.height, eager=True)
        pensions = (column for column in POLICY_COLUMNS if column.name in ENTITLEMENTS)
        amounts = (pl.col(c.name).fill_null(self._default(c) or 0) != 0 for c in pensions)
        held = rows.select(pl.any_horizontal(amounts)).to_series()
        if not self._is_earned or "salary" not in (
            *self.fields,
            *self.settings.defaults,
            *self.settings.derive,
        ):
            return held
        rows = replace(self, findings=Findings())._completed(rows)
        serves = pl.col("start_date").is_null() & self.is_matched(rows, "actives")
        return held | rows.select(serves & (pl.col("salary") > 0)).to_series().fill_null(False)

    def policies(self, rows: pl.DataFrame, is_first: pl.Series) -> pl.DataFrame:
        """From those of its `rows` that give one. `is_first` tells a row's first policy."""
        rows = self._completed(rows)
        if self.name is not None:
            part = self.settings.tranches[self.name]
            shared = set(ONCE_FOR_A_ROW) - part.own_names
            shares_amount = part.own_names.isdisjoint(("survivor_share", "survivor_amount"))
            rows = rows.with_columns(
                *(pl.col(name) * is_first for name in shared),
                pl.lit(shares_amount).alias(SHARES_ROWS_AMOUNT),
                pl.col("life_id").fill_null(pl.col("policy_id")),
                pl.col("policy_id") + f"/{self.name}",
                # One that has yet to be earned.
                annual_amount=pl.when(pl.coalesce(ENTITLEMENTS).is_null())
                .then(0.0)
                .otherwise("annual_amount"),
                is_closed_tranche=not self._is_earned,
            )
        facts = {f"#{key}": bool(getattr(self.settings, key)) for key in SHARES_APPLIED}
        if self.settings.survivors_have_own_rows is False:
            facts["is_spouse_kept"] = True
        return rows.with_columns(**facts)

    def _completed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the defaults, and without the fillers."""
        columns = columns_read(self.own)
        second = [c for c in columns if c.name in SECOND_LIFE_ONLY]
        rows = self._with_defaults(rows, {c: pl.lit(True) for c in columns if c not in second})
        couple, assumed = has_life("_2"), pl.lit(self.is_matched(rows, "spouses"))
        if self.settings.ignore_fillers:
            # A share of 0 says only that the system knows of no spouse.
            kept = {
                name: couple
                | (assumed & (pl.col(name) != 0) if name in OF_ASSUMED_SPOUSE else False)
                for name in FILLERS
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
        # A start is looked at last, when any retirement age has been filled in.
        for column in sorted(where, key=lambda column: column.name == "start_date"):
            default, applies = self._default(column), where[column] & pl.col(column.name).is_null()
            if other := _IN_PLACE_OF.get(column.name):
                applies &= pl.col(other).is_null()
            shown = _MEANING_OF_EMPTY.get(column.name) if default is None else default
            if shown is not None and (count := rows.select(applies.sum()).item()):
                text = f"{shown:g}" if isinstance(shown, float) else shown
                self.findings.defaults[f"{column.name} = {text}"] += count
                filled = pl.when(applies).then(pl.lit(default, column.dtype)).otherwise(column.name)
                rows = rows.with_columns(filled.alias(column.name))
        return rows

    def _default(self, column: Column) -> object:
        return parse_setting(self.settings.defaults.get(column.name), column)


def _too_soon(derivation: Derivation, rows: pl.DataFrame) -> list[Fault]:
    """A pension from service or from an amount at leaving is worked out after the formulas."""
    name, read = derivation.column.name, derivation.formula.formula.names.keys()
    if name == "annual_amount" or read & {*ENTITLEMENTS, "salary"} != {"annual_amount"}:
        return []
    is_later = rows["annual_amount"].is_null() & (
        rows["amount_at_leaving"].is_not_null() | rows["service"].is_not_null()
    )
    reason = (
        "its formula reads annual_amount, which is worked out later for this row; read "
        "amount_at_leaving or salary too, or use a `when`"
    )
    return [(name, is_later, reason)]


def columns_read(own: Sequence[str]) -> list[Column]:
    return [*POLICY_COLUMNS, *(Column(name, TEXT, "") for name in own)]
