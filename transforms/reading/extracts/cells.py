"""Turning one column of an extract's text into values of its type."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.schemas.columns import DATE, FLAG, TEXT, WHOLE, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import BENEFIT_NAMES, CONTINUOUS, DEATH, RULE_COLUMNS, SHARES
from dewitt.schemas.policy_settings import UNITS
from dewitt.schemas.settings import Code
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.wording import code_text

# What databases and people write for "nothing" where a number, date or code belongs.
_NOTHING = ["null", "na", "n/a", "none", "nil", "\\n", "-", "–", "—"]
_ALSO_NOTHING = {
    "term_years": ["life", "lifetime", "whole life", "for life"],
    "refund": ["n", "no", "no refund"],
    **{name: ["level", "n", "no"] for name in RULE_COLUMNS},
}


def means_nothing(cell: pl.Expr, name: str) -> pl.Expr:
    return cell.str.to_lowercase().is_in(_NOTHING + _ALSO_NOTHING.get(name, []))


_SEXES = {
    "M": "m male man männlich homme hombre homem masculino",
    "F": "f female woman w weiblich femme mujer mulher femenino feminino",
}
_YES_OR_NO = {"true": "true t y yes 1", "false": "false f n no 0"}
_INSTALMENTS = "instalments instalment installments installment"
_CODES = {
    "sex": _SEXES,
    "sex_2": _SEXES,
    "timing": {
        "advance": "advance inadvance due annuitydue",
        "arrears": "arrears inarrears arrear inarrear",
    },
    "frequency": {
        "1": "1 a y annual annually yearly",
        "2": "2 s h halfyearly semiannual semiannually sixmonthly",
        "4": "4 q quarterly",
        "12": "12 m monthly",
        CONTINUOUS: "continuous continuously",
    },
    "overlap": _YES_OR_NO,
    "proportionate": _YES_OR_NO,
    "death_in_deferment": {
        "start": "start fromstart atstart",
        "immediately": "immediately immediate",
        "nothing": "nothing none nil",
    },
    "refund": {
        "cash": "cash cashrefund",
        "instalments": f"{_INSTALMENTS} instalmentrefund installmentrefund",
    },
    "refund_on": {"last_death": "lastdeath seconddeath", "first_life": "firstlife"},
    "guarantee_paid": {"instalments": _INSTALMENTS, "lump_sum": "lumpsum"},
    "early_death": {"nothing": "nothing none nil", "premium": "premium", "guarantee": "guarantee"},
    "death_benefit_until": {"start": "start", "end": "end"},
}
_REASONS = {
    DEATH: "died|dead|deceased",
    "retirement": "((early|late|normal|ill.health) )?retire(d|ment)",
    "leaving": "leaver|(leaving|left) service",
}
# The name of any column that is read for a formula. Its cells may be money or percentages.
HEADING = "#heading"
_SHARES = (
    HEADING,
    "escalation_rate",
    "late_increase",
    "accrual",
    "insured_share",
    "coupon",
    "index_ratio",
    "rate",
    *SHARES,
    "mortality_multiplier",
)

LONGEST_CODE, MOST_CODES = 30, 20
YEARS_AND_MONTHS = r"(?i)^(?:(\d+) ?y(?:ea)?r?s?\.?)?(?:,| and)? ?(?:(\d+) ?m(?:o|th|onth)?s?\.?)?$"


@dataclass(frozen=True)
class Style:
    """How a column is written: its decimal mark or date format, and its unit."""

    form: str = ""
    unit: str | None = None
    century_start: int | None = None
    # Set where the column holds day numbers.
    epoch: date | None = None


def parse_column(text: pl.Series, column: Column, style: Style) -> tuple[pl.Series, pl.Series]:
    """The values, and which cells could not be read. Plainly written cells take a quick way."""
    if column.name in ("life_id", "previous_policy_id"):
        # Otherwise every NULL would be one person.
        text = text.set(text.str.to_lowercase().is_in(_NOTHING).fill_null(False), None)
    if column.name == "exit_reason":
        reason = pl.first().str.to_lowercase()
        for ours, words in _REASONS.items():
            reason = reason.str.replace(rf"^({words})$", ours)
        text = text.to_frame().select(pl.when(~reason.is_in(_NOTHING)).then(reason)).to_series()
    if column.dtype == TEXT and column.name not in _CODES:
        return text, pl.repeat(False, len(text), eager=True)
    cell, frame = pl.col("cell"), text.to_frame("cell")
    values = frame.select(_plainly(cell, column, style)).to_series()
    unread = values.is_null() & text.is_not_null()
    if unread.any():
        others = (
            frame.filter(unread)
            .unique()
            .with_columns(value=_fully(cell, column, style), empty=means_nothing(cell, column.name))
        )
        found = frame.join(others, on="cell", how="left", maintain_order="left")
        values = values.fill_null(found["value"])
        unread = unread & values.is_null() & ~found["empty"].fill_null(False)
    if style.unit in UNITS and UNITS[style.unit] != 1:
        # A cell with its own per cent sign has been scaled already.
        scaled = (values * UNITS[style.unit]).round_sig_figs(14)
        values = scaled.zip_with(~text.str.ends_with("%").fill_null(False), values)
    if column.dtype == FLAG:
        return values == "true", unread
    if column.dtype == WHOLE:
        unread = unread | ((values != values.round()) | (values.abs() > 1e6)).fill_null(False)
    return values.cast(column.dtype, strict=False), unread


def _plainly(cell: pl.Expr, column: Column, style: Style) -> pl.Expr:
    if column.name in _CODES:
        return pl.when(cell.is_in(list(_CODES[column.name]))).then(cell)
    if column.dtype == DATE:
        return pl.when("%Y-%d" not in style.form).then(dates.iso_date(cell))
    number = cell.cast(pl.Float64, strict=False)
    plain = number.is_finite()
    if style.form == numbers.COMMA:
        plain &= cell.str.contains(numbers.NEUTRAL)
    return pl.when(plain).then(number)


def _coded(cell: pl.Expr, name: str) -> pl.Expr:
    words = {word: code for code, text in _CODES[name].items() for word in text.split()}
    word = cell.str.to_lowercase().str.replace(r"[.,]0+$", "")
    word = word.str.replace_all(r"(\pL)[\s_-]+", "${1}")
    return word.replace_strict(words, default=None, return_dtype=TEXT)


def _fully(cell: pl.Expr, column: Column, style: Style) -> pl.Expr:
    if column.name in _CODES:
        return _coded(cell, column.name)
    if column.dtype == DATE:
        return dates.parse_date(cell, style.form, style.century_start, style.epoch)
    number = numbers.parse_number(cell, style.form)
    fits = number.is_finite()
    if not column.name.startswith(_SHARES):
        fits &= ~cell.str.ends_with("%")
    if column.unit != "money":
        fits &= ~cell.str.contains(numbers.CURRENCY)
    if column.name in ("accrual", "coupon"):
        # An accrual such as 1/80 has no unit, so the column's is undone.
        unit = UNITS[style.unit or "fraction"] if column.name == "accrual" else 1
        return pl.when(fits).then(number).otherwise(numbers.parse_fraction(cell) / unit)
    if column.unit != "years":
        return pl.when(fits).then(number)
    # These have a unit of their own, so the column's is undone.
    parts = cell.str.extract_groups(YEARS_AND_MONTHS).struct
    years, months = (parts.field(at).cast(pl.Float64) for at in "12")
    in_words = pl.coalesce(years + months / 12, years, months / 12) / UNITS[style.unit or "years"]
    return pl.when(fits).then(number).otherwise(in_words)


def codes_of(name: str) -> list[str]:
    return list(_CODES.get(name, ()))


def quotable_codes(cells: pl.Series) -> list[str]:
    """The first few. Longer text is no code, and may be personal."""
    codes = cells.drop_nulls().unique().sort()
    return codes.filter(codes.str.len_chars() <= LONGEST_CODE).head(MOST_CODES).to_list()


def our_code(name: str, code: Code) -> Code:
    """A code in a setting, read as a cell of that column would be."""
    if name not in _CODES or name in BENEFIT_NAMES:
        return code
    found = pl.select(_coded(pl.lit(code_text(code)), name)).item()
    if found is None:
        raise InputError(f'when: {name} is never "{code}". Use one of {", ".join(_CODES[name])}.')
    return str(found)


def unreadable(column: Column, style: Style) -> str:
    """The reason for rejecting a cell. It does not quote the cell, which may be personal."""
    if column.name in _CODES:
        codes = ", ".join(_CODES[column.name])
        return f"unknown code; use one of {codes}, or translate it in `values` under [policies]"
    if column.dtype == DATE:
        return "not a real date; correct it, or set `date_format` under [policies]"
    if column.dtype == WHOLE:
        return "not a whole number; correct it"
    return (
        f"not a finite number in the column's style, such as 12{style.form}5; correct it, "
        "or translate it in `values` under [policies]"
    )


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Without spaces round the cells, with empty cells null, and without blank rows."""
    texts = pl.exclude("row", "malformed")
    cells = cells.with_columns(texts.str.strip_chars())
    has_empty = cells.select((texts.str.len_bytes() == 0).any())
    empty = [column.name for column in has_empty if column.item()]
    cells = cells.with_columns(pl.col(name).replace("", None) for name in empty)
    return cells.filter(pl.any_horizontal(texts.is_not_null())) if cells["0"].has_nulls() else cells


def parse_setting(given: Code | date | None, column: Column) -> object:
    """A default, read as a cell of its column would be. With none, it is the column's own."""
    if given is None:
        return column.default
    style = Style("%Y-%m-%d" if column.dtype == DATE else numbers.POINT)
    value, unread = parse_column(pl.Series([code_text(given)]), column, style)
    if unread[0]:
        reason = unreadable(column, style).split(";")[0]
        raise InputError(
            f"policies.defaults.{column.name}: {reason}. Correct it in the configuration."
        )
    return column.default if value[0] is None else value[0]
