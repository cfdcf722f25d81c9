"""What differs between two bases, in words."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest

import polars as pl

from dewitt.schemas.basis import MAIN, ROLES, Basis, Curve, Mortality

from .calendar import YEAR
from .interest import daily_discounts

# Hardly any book's payments are further off, on average.
LONGEST_DURATION = 30


def changes_of_bases(old: Mapping[str, Basis], new: Mapping[str, Basis]) -> list[str]:
    """What a named basis merely takes from the main one is not repeated."""
    changes = _basis_changes(old[MAIN], new[MAIN])
    for name in dict.fromkeys([*old, *new]):
        if name not in old or name not in new:
            changes.append(f"bases.{name} was {'added' if name in new else 'removed'}")
        else:
            found = _basis_changes(old[name], new[name])
            changes += [f"bases.{name}.{change}" for change in found if change not in changes]
    return changes


def could_move_by(share: float, old: Basis, new: Basis) -> bool:
    """Whether the change of basis could move a reserve by such a share. A curve or an index is new
    each night, and counts only if it has moved far enough."""

    def is_near(was: Curve, now: Curve) -> bool:
        pairs = [(was, now), (was.before_start or was, now.before_start or now)]
        days = LONGEST_DURATION * YEAR
        ratios = (daily_discounts(one, days) / daily_discounts(other, days) for one, other in pairs)
        return all(((ratio - 1).abs() < share).all() for ratio in ratios)

    unmoved = {
        name: replace(index, volatility=new.inflation[name].volatility)
        for name, index in old.inflation.items()
        if name in new.inflation and is_near(index.curve, new.inflation[name].curve)
    }
    curve = old.curve if is_near(old.curve, new.curve) else new.curve
    return bool(
        _basis_changes(old, replace(new, curve=curve, inflation={**new.inflation, **unmoved}))
    )


def _basis_changes(old: Basis, new: Basis) -> list[str]:
    changes = list(mortality_changes(old, new))
    changes += inflation_changes(old, new)
    changes += [f"derive.{name} changed" for name in changed_formulas(old, new)]
    if (old.curve, old.rate_column) != (new.curve, new.rate_column):
        changes.append(_from_to("interest", old.interest, new.interest))
    if old.due_on_valuation_date != new.due_on_valuation_date:
        was, now = old.due_on_valuation_date, new.due_on_valuation_date
        changes.append(_from_to("due_on_valuation_date", was, now))
    return changes + ((["expenses changed"]) if (old.expenses != new.expenses) else [])


def changed_formulas(old: Basis, new: Basis) -> list[str]:
    """The columns whose formulas differ, and those that are derived from them."""
    changed: list[str] = []
    for was, now in ((old.extract_formulas, new.extract_formulas), (old.derive, new.derive)):
        for name in {**now, **was}:
            words = re.findall(r"\w+", str(now.get(name, "")))
            if was.get(name) != now.get(name) or set(changed).intersection(words):
                changed.append(name)
    return list(dict.fromkeys(changed))


def inflation_changes(old: Basis, new: Basis) -> Iterator[str]:
    for key in ("inflation", "increases"):
        was, now = dict(getattr(old, key)), dict(getattr(new, key))
        yield from (f"{key}.{name} changed" for name in was | now if was.get(name) != now.get(name))
    if new.actives != with_growth_of(old, new).actives:
        yield "the growth of pay changed"


def mortality_changes(old: Basis, new: Basis) -> Iterator[str]:
    for name in ("age_basis", "fractional_ages"):
        if getattr(old, name) != getattr(new, name):
            yield _from_to(name, getattr(old, name), getattr(new, name))
    for number, (was, now) in enumerate(zip_longest(old.mortality, new.mortality), start=1):
        yield from _changes(f"mortality[{number}]", was, now)
    if (old.spouses, old.first_life_only) != (new.spouses, new.first_life_only):
        yield "spouses changed"
    if old.commutation != new.commutation:
        yield "commutation changed"
    if old.actives != with_growth_of(old, new).actives:
        yield "actives changed"


def with_growth_of(old: Basis, new: Basis) -> Basis:
    """The new basis, with the rule for pay that the old has for the same members."""
    rules = {str(entry.when): {"growth": entry.growth} for entry in old.actives}
    entries = (entry.model_copy(update=rules.get(str(entry.when))) for entry in new.actives)
    return replace(new, actives=tuple(entries))


def _changes(key: str, old: Mortality | None, new: Mortality | None) -> Iterator[str]:
    if old and new:
        yield from (f"{key}.{change}" for change in _entry_changes(old, new))
        for role in ROLES:
            yield from _changes(f"{key}.{role}", getattr(old, role), getattr(new, role))
    elif old or new:
        yield f"{key} was {'added' if new else 'removed'}"


def _entry_changes(old: Mortality, new: Mortality) -> Iterator[str]:
    for name in ("when", "life", "base_year", "multiplier", "decimals"):
        if getattr(old, name) != getattr(new, name):
            yield _from_to(name, getattr(old, name), getattr(new, name))
    if not (_same(old.table.rates, new.table.rates) and _same(old.table.select, new.table.select)):
        yield _from_to("table", old.table.name, new.table.name)
    was, now = old.improvement, new.improvement
    if not _same(was.rates if was else None, now.rates if now else None):
        yield _from_to("improvement", was.name if was else "none", now.name if now else "none")


def _same(one: pl.DataFrame | None, other: pl.DataFrame | None) -> bool:
    return one is other or (one is not None and other is not None and one.equals(other))


def _from_to(what: str, was: object, now: object) -> str:
    return f"{what} has other rates ({now})" if was == now else f"{what} went from {was} to {now}"
