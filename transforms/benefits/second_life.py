"""The shares that are paid according to which of two lives are alive."""

from dataclasses import replace

import polars as pl

from dewitt.schemas.policies import has_life

from .contract import Contract


def add(contract: Contract) -> Contract:
    (stream,), couple = contract.streams, has_life("_2")
    both = pl.col("joint_share").fill_null(1.0)
    survivor = pl.when(couple).then("survivor_share").otherwise(0.0)
    shared = replace(
        stream,
        both=both,
        first_only=pl.when(couple).then("member_share").otherwise(both),
        second_only=survivor,
        second_after_early_death=survivor * pl.col("death_in_deferment").ne_missing("nothing"),
    )
    return replace(contract, streams=(shared,))
