"""Mending the ledger of later dates, once that of an earlier one has changed."""

from dataclasses import replace

import polars as pl

from dewitt.flows.publishing.publish import Changes
from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import intact, published
from dewitt.schemas.analysis_tables import COMPARISONS
from dewitt.schemas.ledger_tables import ABSENT, EVENTS
from dewitt.schemas.results import POLICIES
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.ledger.record import still_absent

from .compare import Stored, compare, pair_in


def mend_after(runner: Runner, lake: Lake, mended: Valuation, dates: Stored) -> Changes:
    """`mended` is a published date whose ledger has been staged afresh. A later ledger rests
    on it only for who is absent, and for the basis of an event that was reported late."""
    changes, changed_before, staged = Changes(), mended.day, mended.lake
    while (day := lake.neighbours(mended.day)[1]) and lake.files(ABSENT, day):
        if not lake.files(POLICIES, mended.day):
            break
        was, now = lake.read(ABSENT, mended.day), mended.read(ABSENT)
        differ = pl.concat([was, now]).unique(keep="none")["policy_id"]
        is_changed, later = pl.col("policy_id").is_in(differ.implode()), published(lake, day)
        target, present = replace(later, lake=staged), later.scan(POLICIES)
        late = lake.scan(EVENTS, day).filter(
            pl.col("event_date") < changed_before, pl.col("kind") != "increase"
        )
        if _has_any(late) or (len(differ) and _has_any(present.filter(is_changed))):
            earlier, later = intact(lake, mended.day), intact(lake, day)
            compare(runner, pair_in(lake, earlier, later, target, mended, dates))
            changes[day] = list(COMPARISONS)
        elif len(differ):
            others = later.read(ABSENT).filter(~is_changed).drop("valuation_date")
            target.write(ABSENT, still_absent(now.filter(is_changed), others, present, day))
            changes[day] = [ABSENT]
        mended = target if day in changes else later
    return changes


def _has_any(rows: pl.LazyFrame) -> bool:
    return not rows.head(1).collect().is_empty()
