"""What `dewitt init` offers for one sheet or file. Each guess is a comment, for the user to judge.

It looks at the first batch of rows, and quotes no cell but a short code.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence, Set

import polars as pl

from dewitt.schemas.columns import DATE, TEXT
from dewitt.schemas.notices import in_toml
from dewitt.schemas.policies import (
    ENTITLEMENTS,
    EVENT_NAMES,
    EXIT_NAMES,
    EXIT_REASONS,
    NOT_EXITS,
    POLICY_COLUMNS,
    YEARLY_AMOUNTS,
)
from dewitt.schemas.policy_settings import units_of
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.evidence import EITHER, Evidence
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import plain, squeezed

from .cells import Style, codes_of, parse_column, quotable_codes, trimmed
from .headers import PER_PAYMENT, PERIODS, unread_headings
from .unread import columns_in_doubt

_SECOND_LIFE = "spouse|wife|husband|partner|dependant|widow|survivor|(^|_)jt(_|$)|joint"
# What a heading may be. The first that fits is offered.
_LIKELY = {
    "policy_id": r"^member$|^((member|scheme|staff|pensioner|annuitant)\w*_?)?(no|number|ref|id)$",
    "exit_reason": "reason",
    "exit_amount": "(transfer|exit).*(value|amount|paid)|cetv",
    "exit_date": "(transfer|exit).*date|date.*(transfer|exit)",
    "birth_date_2": f"(?=.*({_SECOND_LIFE})).*(birth|born|dob)",
    "sex_2": f"(?=.*({_SECOND_LIFE})).*(sex|gender)",
    "death_date_2": f"(?=.*({_SECOND_LIFE})).*(death|died)",
    "survivor_share": f"(?=.*({_SECOND_LIFE})).*(share|percent|pct|fraction)",
    "survivor_amount": _SECOND_LIFE,
    "birth_date": "birth|born|dob",
    "sex": "sex|gender|^sx$|^m_?f$",
    "death_benefit": "death.*(benefit|sum|service)|sum.*death",
    "death_date": "death|died",
    "retirement_age": r"^n[rp]a$|(retirement|pension)_age",
    "leaving_date": "date.*(left|leaving)|(left|leaving).*date|^dol$",
    "start_date": "retire|commence|start|^nrd$|_from$",
    "end_age": "(end|cease)s?_(at_)?age",
    "guarantee_years": "guarantee",
    "frequency": "freq|^mode$",
    "escalation_rate": "cola|escalat",
    "salary": "salary|pensionable_pay|earnings",
    "service": "service",
    "annual_amount": r"pension|annuity|amount|instal|benefit|gmp|bridg|at_leaving|^payment$",
}
_TRANCHE = r"(?:pre|post)_?\d\d+|gmp|excess|bridg(?:e|ing)|avc"
_COLUMNS = {column.name: column for column in POLICY_COLUMNS}
_CELL = pl.col("cell")


def likely_names(known: Collection[str], headings: Sequence[str]) -> dict[str, str]:
    """By heading: the column that it may be, or an empty name."""
    likely = {
        heading: next((n for n, words in _LIKELY.items() if re.search(words, plain(heading))), "")
        for heading in headings
    }
    names = {*known, *likely.values()}
    if "exit_date" in names and names.isdisjoint(("birth_date", "age")):
        return {h: "exit_amount" if n == "annual_amount" else n for h, n in likely.items()}
    if "leaving_date" in names:
        return {h: "amount_at_leaving" if n == "annual_amount" else n for h, n in likely.items()}
    return likely


def offers(source: Source, known: Mapping[str, str], others: Sequence[str]) -> Iterator[str]:
    """`known` has the heading of each column that is sure, and `others` the remaining headings."""
    batches = source.batches(frozenset(range(len(source.headers))))
    rows = next(map(trimmed, batches), None)
    if rows is None:
        return
    cells = {h: rows[str(at)].drop_nulls() for at, h in enumerate(source.headers) if h}
    likely = likely_names(known, others)
    names = {heading: name for name, heading in known.items()} | likely
    for name, heading in known.items():
        yield f"columns.{name} = {in_toml(heading)}"
        yield from _reading(name, heading, cells[heading], "")
    unread = unread_headings(source.headers, (), [source.headers.index(h) for h in known.values()])
    in_doubt = {h: why for h, why in columns_in_doubt(rows, unread).items() if not likely.get(h)}
    for heading, name in likely.items():
        found = re.search(_TRANCHE, plain(heading))
        tranche = f"tranches.{squeezed(found[0])}." if found and name else ""
        note = (
            ("    # If revalued to today: annual_amount.") if (name == "amount_at_leaving") else ""
        )
        yield f"# {tranche}columns.{name or 'NAME'} = {in_toml(heading)}{note}"
        yield from _reading(name, heading, cells[heading], tranche)
        if tranche and name in ENTITLEMENTS and "salary" in names.values():
            yield f"# {tranche}still_earned = true    # or false, if it has closed"
    if "policy_id" not in names.values():
        yield "# No heading looks like the policy_id, which every row needs."
    yield "ignore = [    # Headings that bear on no value."
    yield from (f"# {in_toml(heading)},    # It {why}." for heading, why in in_doubt.items())
    yield "]"
    if empty := [h for h, n in names.items() if n and n not in EVENT_NAMES and not len(cells[h])]:
        yield f"# may_be_empty = {in_toml(empty)}"
    if source.hidden_rows:
        yield '# hidden_rows = "read"    # or "skip"'
    yield from _styles({heading: cells[heading] for heading in names if names[heading]}, names)
    yield from (f"# {line}" for line in _facts(set(names.values())))


def _reading(name: str, heading: str, cells: pl.Series, tranche: str) -> Iterator[str]:
    """The unit of a column, and a translation of its codes."""
    if name not in _COLUMNS:
        return
    words, units = plain(heading), units_of(name)
    if name in (*YEARLY_AMOUNTS, "salary"):
        hints = {unit: hint for unit, (hint, _) in PERIODS.items()} | {"instalment": PER_PAYMENT}
        unit = next((unit for unit in units if re.search(hints.get(unit, "^$"), words)), "yearly")
    elif "percent" in units:
        is_large = (cells.cast(pl.Float64, strict=False) > 1).any()
        unit = "percent" if is_large else "fraction"
    else:
        unit = "months" if "months" in units and re.search("month|mth", words) else ""
    if unit:
        choices = ", ".join(other for other in units if other != unit)
        yield f'# {tranche}units.{name} = "{unit}"    # or {choices}'
    values, is_unknown = parse_column(cells, _COLUMNS[name], Style(dates.DAY_FIRST))
    ours = codes_of(name)
    if name == "exit_reason":
        ours = [*EXIT_REASONS, *NOT_EXITS]
        is_unknown = ~values.is_in(ours)
    if ours and (codes := quotable_codes(cells.filter(is_unknown))):
        translated = ", ".join(f'{in_toml(code)} = "?"' for code in codes)
        yield f"# {tranche}values.{name} = {{ {translated} }}    # {', '.join(ours)}"


def _styles(cells: Mapping[str, pl.Series], names: Mapping[str, str]) -> Iterator[str]:
    """The order of dates and the decimal mark, where some cell can be read in two ways."""
    order, mark, has_short_years = Evidence(), Evidence(), False
    for heading, texts in cells.items():
        column, rows = _COLUMNS.get(names[heading]), texts.to_frame("cell").with_row_index("row")
        if column and column.dtype == DATE:
            order.add(rows, dates.readings(_CELL))
            has_short_years |= rows.select(dates.has_short_year(_CELL).any()).item()
        elif column and column.dtype != TEXT:
            mark.add(rows, numbers.readings(_CELL, money=column.unit == "money"))
    if has_short_years:
        yield '# date_format = "%d/%m/%y"    # or as the dates are written, such as "%d-%b-%y"'
        yield "# century_start = 1930    # the earliest year that two digits may mean"
    elif EITHER in order.counts:
        likely, other = dict.fromkeys([*order.proven, dates.DAY_FIRST, dates.MONTH_FIRST])
        yield f'# date_format = "{likely}"    # or "{other}"'
    if EITHER in mark.counts:
        likely, other = dict.fromkeys([*mark.proven, numbers.POINT, numbers.COMMA])
        yield f'# decimal = "{likely}"    # or "{other}"'


def _facts(names: Set[str]) -> Iterator[str]:
    """What no column says. Some of it will matter only at a later date, such as the first death."""

    def has(*any_of: str) -> bool:
        return not names.isdisjoint(any_of)

    if has(*EXIT_NAMES) and not has(*ENTITLEMENTS):
        yield from ((['defaults.exit_reason = "transfer"']) if (not has("exit_reason")) else [])
        return
    has_spouses, is_waiting = has("birth_date_2", "age_2"), has("leaving_date", "retirement_age")
    rule = '"RULE"    # One of [increases], or "none". Without this, it is level'
    defaults = {
        "frequency": (True, "12    # Without this, it is paid yearly."),
        "timing": (True, '"arrears"    # Without this, it is paid in advance.'),
        "increases": (True, f"{rule} once in payment."),
        "revaluation": (is_waiting, f"{rule} until the start."),
        "retirement_age": (not has("start_date"), "65    # if these have yet to retire"),
        "survivor_share": (
            has_spouses and not has("survivor_amount"),
            "0.5    # A spouse needs this.",
        ),
        "refund": (has("refund_amount"), '"cash"    # or "instalments", or "none"'),
        "early_death": (
            has("term_years") and has("guarantee_years"),
            '"guarantee"    # or "nothing", or "premium"',
        ),
        "death_benefit_until": (has("death_benefit") and has("salary"), '"start"    # or "end"'),
    }
    for name, (is_wanted, line) in defaults.items():
        if is_wanted and not has(name):
            yield f"defaults.{name} = {line}"
    if not has("start_date", "retirement_age"):
        yield "starts_on_valuation_date = true    # if these are all in payment"
    if has("retirement_age") or not has("start_date"):
        yield "may_be_overdue = true    # if some are past that age, and have yet to retire"
    if has_spouses:
        yield "survivor_share_applied = false    # or true, if the amount is the survivor's own"
    if has("member_share"):
        yield "member_share_applied = false    # or true, if the amount is the one now paid"
    yield "survivors_have_own_rows = true    # or false, to go on assuming a spouse for the dead"
