"""The life annuity itself: level instalments from the start until the end of any term."""

from dataclasses import replace

import polars as pl

from dewitt.transforms.assumptions.arithmetic import ratio

from .contract import FIRST_PAY_DATE, OUTSTANDING, PER_YEAR, Contract, pay_date_after
from .payments import ONE, Amounts, Stream

INSTALMENT = ratio(pl.col("annual_amount"), PER_YEAR)


def add(contract: Contract) -> Contract:
    first = pl.max_horizontal(OUTSTANDING, FIRST_PAY_DATE)
    end = pl.max_horizontal(first, pay_date_after(pl.col("term_years")))
    level = Amounts(INSTALMENT, INSTALMENT, FIRST_PAY_DATE + PER_YEAR, every=PER_YEAR)
    return replace(contract, streams=(Stream(first, end, level, both=ONE, first_only=ONE),))
