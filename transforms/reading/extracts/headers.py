"""Which of an extract's headers is which policy column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import (
    BENEFIT_NAMES,
    ENTITLEMENTS,
    MEMBER_NAMES,
    PENSIONS,
    POLICY_NAMES,
    TRANCHE,
)
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

CURRENCY = "currency"
OF_A_POLICY = (("policy_id",), ENTITLEMENTS, ("birth_date", "age"))
OF_AN_EXIT = (("policy_id",), ("exit_date",), ("exit_reason",))
_ONCE_FREE = (*BENEFIT_NAMES, *MEMBER_NAMES)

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
    named = KNOWN | {key: key for key in _claimed(settings)}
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
        found |= {*own.defaults, *(n for n, text in own.columns.items() if squeezed(text) in keys)}
    return "exit_date" in found and found.isdisjoint(ENTITLEMENTS)


@dataclass(frozen=True)
class Layout:
    """`positions` gives the place in a row of each column that is read."""

    positions: dict[str, int]
    renamed: dict[str, str]
    # The places of the ignored columns that `ignore` does not list.
    unexplained: list[int]
    # The user's own columns that have a benefit's header, and that benefit.
    carried: dict[str, str]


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
    carried = {
        name: benefit
        for name in extras
        if (benefit := KNOWN.get(squeezed(settings.columns.get(name, name)))) in _ONCE_FREE
        and (benefit in extras or benefit not in settings.columns)
    }
    positions = {}
    for name in dict.fromkeys((*POLICY_NAMES, CURRENCY, *extras)):
        if name in carried.values() and name not in extras:
            continue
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
        elif name == TRANCHE and settings.has_tranches:
            continue
        elif name not in settings.defaults and (name in settings.columns or name in extras):
            raise _missing(path, f'"{wanted}"', name, headers)
    for choices in needed:
        if not any(name in positions or name in settings.defaults for name in choices):
            usual = [name for name in choices if name not in MEMBER_NAMES] or choices
            raise _missing(path, " or ".join(usual), choices[0], headers)
    for name, at in positions.items():
        _check_unit(path, name, headers[at], settings)
    return Layout(
        positions,
        _renamed(headers, positions, settings),
        [at for at, key in enumerate(keys) if key and at not in positions.values()],
        carried,
    )


def _renamed(
    headers: Sequence[str], positions: dict[str, int], settings: PolicySettings
) -> dict[str, str]:
    """What each header is read as, with any unit, unless that is plain from the header."""
    uses: dict[str, list[str]] = {}
    for name, at in positions.items():
        unit = f" ({settings.units[name]})" if name in settings.units else ""
        uses.setdefault(headers[at], []).append(name + unit)
    return {header: " + ".join(names) for header, names in uses.items() if names != [header]}


def modal_warning(headers: Sequence[str], layout: Layout, settings: PolicySettings) -> str | None:
    """Of a header that speaks of one payment, where the amount is not read so."""
    header = (
        headers[layout.positions["annual_amount"]] if "annual_amount" in layout.positions else ""
    )
    unit = settings.units.get("annual_amount")
    if unit in ("instalment", "yearly") or not re.search("modal|install?ment", plain(header)):
        return None
    return (
        f'"{header}" is read as a {"monthly" if unit == "monthly" else "yearly"} amount. If it is '
        'that of each payment, set units = { annual_amount = "instalment" } under [policies].'
    )


def _missing(path: Path, what: str, name: str, headers: Sequence[str]) -> InputError:
    # A row of data may be personal, and is not repeated.
    if any(re.fullmatch(r"[\d\W]{3,}", header) for header in headers):
        return InputError(f"{path}: no header row was found. Add one, with policy_id and the rest.")
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    return InputError(
        f"{path}: there is no column {what}. The headers are {listed(filter(None, headers), 60)}. "
        f'Name the right one under [policies]: columns = {{ {key} = "their header" }}.'
    )


def _check_unit(path: Path, name: str, header: str, settings: PolicySettings) -> None:
    if name in settings.units:
        return
    for pattern, names, units in (
        (
            "month|mth",
            ("term_years", "guarantee_years", "age", "age_2", "service"),
            '"months" } or "years"',
        ),
        ("month|mth", (*PENSIONS, "survivor_amount", "salary"), '"monthly" } or "yearly"'),
        ("percent|pct", ("escalation_rate",), '"percent" } or "fraction"'),
    ):
        if name in names and re.search(pattern, plain(header)):
            raise InputError(
                f'{path}: "{header}" is read as {name}, but its name suggests another unit. '
                f"Say which under [policies]: units = {{ {name} = {units}."
            )
