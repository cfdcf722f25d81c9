"""Checks of a valuation against the one before, which catch a truncated or stale extract."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from dewitt.schemas.config import Controls

# The share of a book that may go, or arrive: at once, and for each year elapsed.
USUAL_EXITS = (0.01, 0.10)
USUAL_NEW_POLICIES = (0.02, 0.25)
# So few are never remarked on by default, unless they are the whole book.
HANDFUL = 3
COMPARED = "Controls: compared with"


@dataclass(frozen=True)
class Turnover:
    """Exits are of policies that still had a value."""

    exits: int
    new_policies: int


def breaches(
    controls: Controls,
    previous: Mapping[str, Any],
    current: Mapping[str, Any],
    identical: bool,
    turnover: Turnover | None,
) -> Iterator[str]:
    """The rows are of `portfolio`, with any `assets`. Each breach names its key."""
    since, policies = previous["valuation_date"], previous["policies"]
    for column, what, key in (
        ("reserve", "The reserve", "max_reserve_change"),
        ("policies", "The number of policies", "max_policy_change"),
        ("assets", "The assets", "max_asset_change"),
    ):
        was, now, limit = previous.get(column), current.get(column), getattr(controls, key)
        if was is not None and now is not None and abs(now - was) > limit * abs(was):
            yield (
                f"{what} went from {was:,.0f} on {since} to {now:,.0f}, "
                f"more than the {limit * 100:g}% that `{key}` allows."
            )
    if identical and not controls.allow_identical_book:
        yield f"The extracts are identical to those of {since} (see `allow_identical_book`)."
    if turnover is None:
        return
    years = (current["valuation_date"] - since).days / 365.25
    exits = _allowed(controls.max_exits, USUAL_EXITS, policies, years)
    if turnover.exits > exits or (controls.max_exits is None and turnover.exits == policies > 1):
        yield (
            f"{turnover.exits:,} of the {policies:,} policies of {since} have gone, more than "
            "`max_exits` allows. The extract may be cut short. If policies were renumbered, "
            "give their old ids in a column previous_policy_id."
        )
    arrivals = _allowed(controls.max_new_policies, USUAL_NEW_POLICIES, policies, years)
    if turnover.new_policies > arrivals:
        yield (
            f"{turnover.new_policies:,} policies are new since {since}, "
            f"more than the {int(arrivals):,} that `max_new_policies` allows."
        )


def _allowed(share: float | None, usual: tuple[float, float], policies: int, years: float) -> float:
    """By default, the usual number and three standard deviations of a Poisson count."""
    if share is not None:
        return share * policies
    expected = (usual[0] + usual[1] * years) * policies
    return max(HANDFUL, float(expected + 3 * expected**0.5))


def early_date(controls: Controls, day: date, today: date) -> Iterator[str]:
    if (ahead := (day - today).days) > controls.max_days_ahead:
        yield (
            f"The valuation date is {ahead:,} days in the future, more than `max_days_ahead` "
            "allows. If it is a mistake, `dewitt withdraw` removes a published date."
        )


def comparison_note(day: date, other: date, turnover: Turnover | None) -> str:
    """A date without one has had no controls, or was stored in format 1."""
    what = "the run that it replaces" if other == day else other
    return f"{COMPARED} {what}" + ", by totals alone" * (turnover is None)


def is_breach(warning: str) -> bool:
    """Of its own date's controls. A run also reports what it makes the next date breach."""
    named = any(f"`{key}`" in warning for key in Controls.model_fields)
    return named and not re.match(r"For \d{4}-", warning)


def is_against_another_date(notice: str) -> bool:
    return notice.startswith(COMPARED) or (is_breach(notice) and "`max_days_ahead`" not in notice)
