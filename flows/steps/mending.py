"""Mending the ledger of later dates, once that of an earlier one has changed."""

from dataclasses import replace

import polars as pl

from dewitt.flows.publishing.publish import Changes
from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import intact
from dewitt.schemas.analysis_tables import COMPARISONS
from dewitt.schemas.ledger_tables import ABSENT
from dewitt.schemas.results import POLICIES
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.ledger.record import still_absent

from .compare import compare, pair_in


def mend_after(runner: Runner, lake: Lake, mended: Valuation) -> Changes:
    """`mended` is a published date whose ledger has been staged afresh. All that a later ledger
    takes from it is who is absent, so it goes on until that is as it was."""
    changes = Changes()
    while (day := lake.neighbours(mended.day)[1]) and lake.files(ABSENT, day):
        was, now = lake.read(ABSENT, mended.day), mended.read(ABSENT)
        differ = pl.concat([was, now]).unique(keep="none")["policy_id"].implode()
        is_changed = pl.col("policy_id").is_in(differ)
        if not differ.list.len().item() or not lake.files(POLICIES, mended.day):
            break
        earlier, later = intact(lake, mended.day), intact(lake, day)
        target, present = replace(later, lake=mended.lake), later.scan(POLICIES)
        if present.filter(is_changed).head(1).collect().height:
            compare(runner, pair_in(lake, earlier, later, target, ledger=mended))
            changes[day] = list(COMPARISONS)
        else:
            others = later.read(ABSENT).filter(~is_changed).drop("valuation_date")
            target.write(ABSENT, still_absent(now.filter(is_changed), others, present, day))
            changes[day] = [ABSENT]
        mended = target
    return changes
