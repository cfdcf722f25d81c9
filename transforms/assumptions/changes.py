"""What differs between two bases, in words."""

from collections.abc import Iterator
from itertools import zip_longest

import polars as pl

from dewitt.schemas.basis import ROLES, Basis, Mortality


def basis_changes(old: Basis, new: Basis) -> list[str]:
    changes = list(mortality_changes(old, new))
    changes += inflation_changes(old, new)
    if old.curve != new.curve:
        changes.append(_from_to("interest", old.curve.description, new.curve.description))
    if old.due_on_valuation_date != new.due_on_valuation_date:
        was, now = old.due_on_valuation_date, new.due_on_valuation_date
        changes.append(_from_to("due_on_valuation_date", was, now))
    return changes + ["expenses changed"] * (old.expenses != new.expenses)


def inflation_changes(old: Basis, new: Basis) -> Iterator[str]:
    for key in ("inflation", "increases"):
        was, now = dict(getattr(old, key)), dict(getattr(new, key))
        yield from (f"{key}.{name} changed" for name in was | now if was.get(name) != now.get(name))


def mortality_changes(old: Basis, new: Basis) -> Iterator[str]:
    for name in ("age_basis", "fractional_ages"):
        if getattr(old, name) != getattr(new, name):
            yield _from_to(name, getattr(old, name), getattr(new, name))
    for number, (was, now) in enumerate(zip_longest(old.mortality, new.mortality), start=1):
        yield from _changes(f"mortality[{number}]", was, now)
    if old.spouses != new.spouses:
        yield "spouses changed"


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
