"""Checks of a valuation against the one before, which catch a truncated or stale extract."""

from collections.abc import Iterator, Mapping
from typing import Any

from dewitt.schemas.config import Controls


def breaches(
    controls: Controls, previous: Mapping[str, Any], current: Mapping[str, Any], identical: bool
) -> Iterator[str]:
    """`previous` and `current` are rows of `portfolio`."""
    since = previous["valuation_date"]
    for column, what, key in (
        ("reserve", "The reserve", "max_reserve_change"),
        ("policies", "The number of policies", "max_policy_change"),
    ):
        was, now, limit = previous[column], current[column], getattr(controls, key)
        if abs(now - was) > limit * was:
            yield (
                f"{what} went from {was:,.0f} on {since} to {now:,.0f}, "
                f"more than the {limit * 100:g}% that `{key}` allows."
            )
    if identical and not controls.allow_identical_book:
        yield f"The extracts are identical to those of {since} (see `allow_identical_book`)."
