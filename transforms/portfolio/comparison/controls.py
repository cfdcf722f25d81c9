"""Checks of a valuation against the one before, which catch a truncated or stale extract."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from dewitt.schemas.notices import Notice, doubt, note
from dewitt.schemas.run_settings import Controls

# The share of a book that may go, or arrive: at once, and for each year elapsed.
USUAL_EXITS = (0.01, 0.10)
USUAL_NEW_POLICIES = (0.02, 0.25)
# So few are never remarked on by default, unless they are the whole book.
HANDFUL = 3
# An extract may be made only monthly. Over a longer time, markets alone may move a total far.
A_MONTH = 35
# The one control that needs no other date.
AHEAD = "max_days_ahead"
# The code of the note that says what a date was compared with.
COMPARED = "compared"


@dataclass(frozen=True)
class Turnover:
    """Exits are of policies that still had a value."""

    exits: int
    new_policies: int


class Control(NamedTuple):
    """A row of `controls`, and what is said if it is breached."""

    control: str
    value: float | None
    limit: float
    breached: bool
    notice: Notice


def _breach(key: str, text: str, allowing: object, at_stake: float | None = None) -> Notice:
    """`allowing` is the least value of the key that would pass, if it can have one."""
    return doubt(
        key,
        text,
        None if allowing is None else f"{key} = {allowing}    # if this is usual",
        "[controls]",
        place=f"controls.{key}",
        advice="Check the extract. If it is right this once, run again with --accept.",
        at_stake=at_stake,
    )


def _rounded_up(share: float) -> float:
    return math.floor(100 * share + 1) / 100


def of_totals(
    controls: Controls,
    previous: Mapping[str, Any],
    current: Mapping[str, Any],
    basis_changed: bool,
) -> Iterator[Control]:
    """The rows are of `portfolio`, with any `assets`."""
    since = previous["valuation_date"]
    is_long_ago = abs((current["valuation_date"] - since).days) > A_MONTH
    may_move = (basis_changed or is_long_ago) and not _is_rescaled(previous, current)
    for column, what, key in (
        ("reserve", "The reserve", "max_reserve_change"),
        ("policies", "The number of policies", "max_policy_change"),
        ("assets", "The assets", "max_asset_change"),
    ):
        was, now, limit = previous.get(column), current.get(column), getattr(controls, key)
        if was is None or now is None:
            continue
        change = (now - was) / abs(was) if was else None if now else 0.0
        found = f"{what} went from {was:,.0f} on {since} to {now:,.0f}"
        text = f"{found}, more than the {limit * 100:g}% that `{key}` allows."
        allowing = _rounded_up(abs(change)) if change and abs(change) < 0.5 else None
        if column == "policies":
            notice = _breach(key, text, allowing)
        elif may_move:
            notice = note(f"{found}, which the time or a change of basis may explain.", key)
        else:
            notice = _breach(key, text, allowing, now - was)
        yield Control(key, change, limit, abs(now - was) > limit * abs(was), notice)


def _is_rescaled(previous: Mapping[str, Any], current: Mapping[str, Any]) -> bool:
    """Neither time nor a basis halves or doubles the mean pension, and a change of units does."""
    was, now = (row["annual_amount"] / row["policies"] for row in (previous, current))
    return bool(now < was / 2 or now > 2 * was)


def of_extracts(controls: Controls, day: date, same_since: date | None) -> Control:
    """`same_since` is the first date that had the very same extracts."""
    key, identical = "allow_identical_book", same_since is not None
    text = f"The extracts are identical to those of {same_since}."
    is_stale = same_since and abs((day - same_since).days) >= A_MONTH
    notice = _breach(key, text, "true") if is_stale else note(text, key)
    allowed = controls.allow_identical_book
    return Control(key, identical, allowed, identical and not allowed, notice)


def of_turnover(
    controls: Controls, previous: Mapping[str, Any], day: date, turnover: Turnover
) -> Iterator[Control]:
    since, policies = previous["valuation_date"], previous["policies"]
    years = (day - since).days / 365.25
    exits = int(_allowed(controls.max_exits, USUAL_EXITS, policies, years))
    if controls.max_exits is None and policies > 1:
        exits = min(exits, policies - 1)
    gone = _breach(
        "max_exits",
        f"{turnover.exits:,} of the {policies:,} policies of {since} have gone, more than "
        "`max_exits` allows. The extract may be cut short. If policies were renumbered, "
        "give their old ids in a column previous_policy_id.",
        min(_rounded_up(turnover.exits / policies), 1.0),
    )
    yield Control("max_exits", turnover.exits, exits, turnover.exits > exits, gone)

    arrivals = int(_allowed(controls.max_new_policies, USUAL_NEW_POLICIES, policies, years))
    new = _breach(
        "max_new_policies",
        f"{turnover.new_policies:,} policies are new since {since}, "
        f"more than the {arrivals:,} that `max_new_policies` allows.",
        _rounded_up(turnover.new_policies / policies),
    )
    yield Control(
        "max_new_policies", turnover.new_policies, arrivals, turnover.new_policies > arrivals, new
    )


def _allowed(share: float | None, usual: tuple[float, float], policies: int, years: float) -> float:
    """By default, the usual number and three standard deviations of a Poisson count."""
    if share is not None:
        return share * policies
    expected = (usual[0] + usual[1] * years) * policies
    return max(HANDFUL, float(expected + 3 * expected**0.5))


def against_today(controls: Controls, day: date, today: date) -> Control:
    ahead = max((day - today).days, 0)
    text = f"The valuation date is {ahead:,} days in the future, more than `{AHEAD}` allows."
    limit = controls.max_days_ahead
    return Control(AHEAD, ahead, limit, ahead > limit, _breach(AHEAD, text, ahead))


def comparison_note(day: date, other: date, turnover: Turnover | None) -> Notice:
    what = "the run that it replaces" if other == day else other
    how = ", by totals alone" if turnover is None else ""
    return note(f"Controls: compared with {what}{how}", COMPARED)
