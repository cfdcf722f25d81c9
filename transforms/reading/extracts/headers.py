"""Which of an extract's headers is which policy column."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import Notice, doubt
from dewitt.schemas.policies import (
    ENTITLEMENTS,
    MEMBER_NAMES,
    POLICY_NAMES,
    TRANCHE,
    YEARLY_AMOUNTS,
)
from dewitt.schemas.policy_settings import PolicySettings, units_of
from dewitt.transforms.reading.files.units import unit_in
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

CURRENCY = "currency"
OF_A_POLICY = (("policy_id",), ENTITLEMENTS, ("birth_date", "age"))
OF_AN_EXIT = (("policy_id",), ("exit_date",), ("exit_reason",))

# Only names with one meaning. "Pension" or "Amount" could be monthly, so the user must say.
_SYNONYMS = {
    "policy_id": "id, policy, policy no, policy number, policy ref, policy reference, contract id, "
    "contract no, contract number",
    "life_id": "person id, annuitant id",
    "annual_amount": "annual pension, annual annuity, annual income, annual payment, "
    "annual benefit, "
    "yearly amount, pension pa, amount pa, annuity pa",
    "start_date": "commencement date, date of commencement, annuity start date, pension start date",
    "frequency": "payment frequency, freq, payments per year",
    "timing": "payment timing",
    "term_years": "term in years",
    "guarantee_years": "guaranteed years, guarantee period years, certain years",
    "escalation_rate": "increase rate",
    "birth_date": "dob, date of birth, birthday, born",
    "sex": "gender",
    "death_date": "dod, date of death",
    "survivor_share": "spouse share, spouse fraction, reversion",
    "increases": "increase rule, pension increases, increase type",
    "revaluation": "revaluation rule",
    "survivor_amount": "annual spouse pension, spouse pension pa",
    "spouse_probability": "proportion married",
    "refund": "refund type",
    "proportionate": "with proportion",
    CURRENCY: "ccy, currency code",
}
# By unit of amount: what in a heading hints at it, and what says it plainly.
PERIODS = {
    "monthly": ("month|mth", "monthly|(per|a)_(month|mth)"),
    "weekly": ("week|(^|_)p_?w(_|$)", "weekly|(per|a)_week|(^|_)p_?w(_|$)"),
}
# With one of these, "monthly" may be only how often a yearly amount is paid.
_OF_PAYMENT_OR_YEAR = r"paid|payable|annu(al|m)|year|(^|_)p_?a(_|$)|\d_month"
_SECOND_LIFE = ("{} 2", "spouse {}", "partner {}", "dependant {}", "second {}", "second life {}")
_OF_A_LIFE = ("birth_date", "age", "sex", "death_date")


def _known_names() -> dict[str, str]:
    spellings = {
        name: [name, *filter(None, _SYNONYMS.get(name, "").split(", "))]
        for name in (*POLICY_NAMES, CURRENCY)
    }
    for name in _OF_A_LIFE:
        spellings[f"{name}_2"] += [form.format(s) for form in _SECOND_LIFE for s in spellings[name]]
    return {squeezed(spelling): name for name, all_ in spellings.items() for spelling in all_}


KNOWN = _known_names()


def recognised(headers: Sequence[str], settings: PolicySettings) -> int:
    """How many of our columns a row would name, were it the header."""
    read = (squeezed(name) for formula in settings.derive.values() for name in formula)
    named = {key: key for key in read} | KNOWN | {key: key for key in _claimed(settings)}
    return len({named[key] for key in map(squeezed, headers) if key in named})


def _claimed(settings: PolicySettings) -> set[str]:
    """The headers that a source or any of its tranches maps."""
    parts = (settings, *settings.tranches.values())
    return {squeezed(header) for part in parts for header in part.columns.values()}


def lists_exits(headers: Sequence[str], settings: PolicySettings) -> bool:
    """Whether a file has exits and no pensions."""
    keys = set(map(squeezed, headers)) - set(map(squeezed, settings.ignore))
    found = {KNOWN.get(key) for key in keys - _claimed(settings)}
    for own in settings.each_tranche.values():
        found |= {
            *own.defaults,
            *own.derive,
            *(n for n, text in own.columns.items() if squeezed(text) in keys),
        }
    return "exit_date" in found and found.isdisjoint(ENTITLEMENTS)


@dataclass(frozen=True)
class Layout:
    """`positions` gives the place in a row of each column that is read."""

    positions: dict[str, int]
    renamed: dict[str, str]
    # The unread columns that `ignore` does not list, by their places.
    unexplained: dict[int, str]
    # Those that the headings give, where the settings give none.
    units: dict[str, str]


def map_headers(
    path: Path,
    headers: Sequence[str],
    settings: PolicySettings,
    extras: Sequence[str],
    needed: Sequence[Sequence[str]],
) -> Layout:
    """`extras` are the user's own columns that the configuration refers to. One of each
    group of columns is `needed`."""
    unwanted = set(map(squeezed, settings.ignore))
    keys = ["" if key in unwanted else key for key in map(squeezed, headers)]
    claimed = _claimed(settings)
    positions = {}
    for name in dict.fromkeys((*POLICY_NAMES, CURRENCY, *extras)):
        wanted = settings.columns.get(name, name)
        free = [
            (at, key)
            for at, key in enumerate(keys)
            if name in settings.columns or name in extras or key not in claimed
        ]
        found = [at for at, key in free if key == squeezed(wanted)]
        if not found and name not in settings.columns and name not in extras:
            found = [at for at, key in free if KNOWN.get(key) == name]
        if len(found) > 1 and name in settings.columns:
            found = [at for at in found if headers[at] == wanted] or found
        if len(found) > 1:
            raise InputError(
                f"{path}: {len(found)} columns could be {name}: "
                f"{listed(headers[at] for at in found)}. "
                "Choose one in `columns` under [policies], or rename the others."
            )
        if found:
            positions[name] = found[0]
        elif name in settings.columns and squeezed(wanted) in unwanted:
            raise InputError(
                f'{path}: "{wanted}" is both in `columns` and in `ignore`. Take it out of one.'
            )
        elif (name == TRANCHE and settings.has_tranches) or (
            name in settings.derive and name not in settings.columns
        ):
            continue
        elif name not in settings.defaults and (name in settings.columns or name in extras):
            raise _missing(path, f'"{wanted}"', name, headers)
    for choices in needed:
        # Rows are told from totals and notes by a policy_id of their own.
        if {*positions, *settings.defaults, *settings.derive.keys() - {"policy_id"}}.isdisjoint(
            choices
        ):
            usual = [name for name in choices if name not in MEMBER_NAMES] or choices
            raise _missing(path, " or ".join(usual), choices[0], headers)
    stated = (name for name in positions if name not in settings.units)
    units = {
        name: unit for name in stated if (unit := unit_of(path, name, headers[positions[name]]))
    }
    unexplained = unread_headings(headers, settings.ignore, positions.values())
    renamed = _renamed(headers, positions, settings.units | units)
    return Layout(positions, renamed, unexplained, units)


def unread_headings(
    headers: Sequence[str], ignore: Sequence[str], read: Collection[int]
) -> dict[int, str]:
    """By position. One that has no heading goes by its number, unless it is the first, where
    programs number the rows."""
    named = {at: header or f"column {at + 1}" for at, header in enumerate(headers) if header or at}
    unwanted = {squeezed(name) or name for name in ignore}
    return {
        at: name
        for at, name in named.items()
        if at not in read and (squeezed(name) or name) not in unwanted
    }


def _renamed(
    headers: Sequence[str], positions: dict[str, int], units: dict[str, str]
) -> dict[str, str]:
    """What each header is read as, with any unit, unless that is plain from the header."""
    uses: dict[str, list[str]] = {}
    for name, at in positions.items():
        unit = f" ({units[name]})" if name in units else ""
        uses.setdefault(headers[at], []).append(name + unit)
    return {header: " + ".join(names) for header, names in uses.items() if names != [header]}


# A heading that may be of one instalment. "Pension in payment" is not.
PER_PAYMENT = (
    r"modal|install?ment|(?:per|each)_payment"
    r"|^(?:(?:gross|net|regular|periodic)_)?(?:payment|pmt)(?:_(?:amount|amt))?$"
)


def heading_doubts(
    headers: Sequence[str], layout: Layout, settings: PolicySettings, place: str
) -> Iterator[Notice]:
    at, unit = layout.positions.get("annual_amount"), settings.units.get("annual_amount")
    per_payment = at is not None and re.search(PER_PAYMENT, plain(heading := headers[at]))
    if per_payment and unit not in ("instalment", "yearly"):
        yield doubt(
            "amount_per_payment",
            f'"{heading}" is read as a {unit or "yearly"} amount, but may be that of each payment.',
            'units.annual_amount = "instalment"    # or "yearly"',
            place=place,
        )


def _missing(path: Path, what: str, name: str, headers: Sequence[str]) -> InputError:
    # A row of data may be personal, and is not repeated.
    if any(re.fullmatch(r"[\d\W]{3,}", header) for header in headers):
        return InputError(f"{path}: no header row was found. Add one, with policy_id and the rest.")
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    return InputError(
        f"{path}: there is no column {what}. The headers are {listed(filter(None, headers), 60)}. "
        f'Name the right one under [policies]: columns = {{ {key} = "their header" }}. '
        "Or give every row one value for it in `defaults`."
    )


def unit_of(path: Path, name: str, header: str) -> str | None:
    """The one that a heading plainly gives. A heading that only hints at one is refused."""
    words, size = plain(header), unit_in(header)
    hinted = [unit for unit, (hint, _) in PERIODS.items() if re.search(hint, words)]
    if size in ("thousands", "millions") and size in units_of(name):
        if hinted and name in (*YEARLY_AMOUNTS, "salary"):
            raise InputError(f'{path}: "{header}" has two units. Give its amounts in full.')
        return size
    if size == "percent" and name == "coupon":
        return size
    if name in (*YEARLY_AMOUNTS, "salary"):
        said = [unit for unit in hinted if re.search(PERIODS[unit][1], words)]
        if len(said) == len(hinted) == 1 and not re.search(_OF_PAYMENT_OR_YEAR, words):
            return said[0]
        choices = [*hinted, "yearly"] if hinted else []
    elif name in ("term_years", "guarantee_years", "age", "age_2", "service"):
        choices = ["months", "years"] if re.search("month|mth", words) else []
    else:
        in_percent = name in ("escalation_rate", "late_increase") and re.search(
            "percent|pct", words
        )
        choices = ["percent", "fraction"] if in_percent else []
    if choices:
        raise InputError(
            f'{path}: "{header}" is read as {name}, but its name suggests another unit. Say which '
            f'under [policies]: units = {{ {name} = "{choices[0]}" }} or "{choices[-1]}".'
        )
    return None
