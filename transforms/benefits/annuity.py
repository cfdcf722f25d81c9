"""The life annuity itself: instalments from the start until the end of any term, at the share for
whoever is alive."""

import polars as pl

from .contract import FIRST_DUE, TERM_END, Contract
from .payments import Stream

# The shares that the policy states, which other benefits are also measured by.
JOINT_SHARE = pl.col("joint_share").fill_null(1.0)
MEMBER_SHARE = pl.when(pl.col("age_2").is_not_null()).then("member_share").otherwise(JOINT_SHARE)
SURVIVOR_SHARE = pl.when(pl.col("age_2").is_not_null()).then("survivor_share").otherwise(0.0)


def add(contract: Contract) -> Contract:
    early = SURVIVOR_SHARE * pl.col("death_in_deferment").ne_missing("nothing")
    pension = Stream(FIRST_DUE, TERM_END, JOINT_SHARE, MEMBER_SHARE, SURVIVOR_SHARE, early)
    return contract.with_stream("annuity", pl.lit(True), pension)
