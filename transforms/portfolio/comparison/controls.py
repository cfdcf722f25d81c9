"""Checks of a valuation against the one before, which catch a truncated or stale extract."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from dewitt.schemas.run_settings import Controls

# The share of a book that may go, or arrive: at once, and for each year elapsed.
USUAL_EXITS = (0.01, 0.10)
USUAL_NEW_POLICIES = (0.02, 0.25)
# So few are never remarked on by default, unless they are the whole book.
HANDFUL = 3
COMPARED = "Controls: compared with"
# The one control that needs no other date.
AHEAD = "max_days_ahead"


@dataclass(frozen=True)
class Turnover:
    """Exits are of policies that still had a value."""

    exits: int
    new_policies: int


class Control(NamedTuple):
    """A row of `controls`, and the warning if it is breached, which names its key."""

    control: str
    value: float | None
    limit: float
    breached: bool
    warning: str


def against_previous(
    controls: Controls,
    previous: Mapping[str, Any],
    current: Mapping[str, Any],
    identical: bool,
    turnover: Turnover | None,
) -> Iterator[Control]:
    """The rows are of `portfolio`, with any `assets`."""
    since, policies = previous["valuation_date"], previous["policies"]
    for column, what, key in (
        ("reserve", "The reserve", "max_reserve_change"),
        ("policies", "The number of policies", "max_policy_change"),
        ("assets", "The assets", "max_asset_change"),
    ):
        was, now, limit = previous.get(column), current.get(column), getattr(controls, key)
        if was is not None and now is not None:
            yield Control(
                key,
                (now - was) / abs(was) if was else None if now else 0.0,
                limit,
                abs(now - was) > limit * abs(was),
                f"{what} went from {was:,.0f} on {since} to {now:,.0f}, "
                f"more than the {limit * 100:g}% that `{key}` allows.",
            )
    yield Control(
        "allow_identical_book",
        identical,
        controls.allow_identical_book,
        identical and not controls.allow_identical_book,
        f"The extracts are identical to those of {since} (see `allow_identical_book`).",
    )
    if turnover is None:
        return
    years = (current["valuation_date"] - since).days / 365.25
    exits = int(_allowed(controls.max_exits, USUAL_EXITS, policies, years))
    if controls.max_exits is None and policies > 1:
        exits = min(exits, policies - 1)
    yield Control(
        "max_exits",
        turnover.exits,
        exits,
        turnover.exits > exits,
        f"{turnover.exits:,} of the {policies:,} policies of {since} have gone, more than "
        "`max_exits` allows. The extract may be cut short. If policies were renumbered, "
        "give their old ids in a column previous_policy_id.",
    )
    arrivals = int(_allowed(controls.max_new_policies, USUAL_NEW_POLICIES, policies, years))
    yield Control(
        "max_new_policies",
        turnover.new_policies,
        arrivals,
        turnover.new_policies > arrivals,
        f"{turnover.new_policies:,} policies are new since {since}, "
        f"more than the {arrivals:,} that `max_new_policies` allows.",
    )


def _allowed(share: float | None, usual: tuple[float, float], policies: int, years: float) -> float:
    """By default, the usual number and three standard deviations of a Poisson count."""
    if share is not None:
        return share * policies
    expected = (usual[0] + usual[1] * years) * policies
    return max(HANDFUL, float(expected + 3 * expected**0.5))


def against_today(controls: Controls, day: date, today: date) -> Control:
    ahead = max((day - today).days, 0)
    return Control(
        AHEAD,
        ahead,
        controls.max_days_ahead,
        ahead > controls.max_days_ahead,
        f"The valuation date is {ahead:,} days in the future, more than `{AHEAD}` "
        "allows. If it is a mistake, `dewitt withdraw` removes a published date.",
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
    return notice.startswith(COMPARED) or (is_breach(notice) and f"`{AHEAD}`" not in notice)
