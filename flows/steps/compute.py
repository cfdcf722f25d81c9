"""The steps that value a book. They read and write one valuation's tables."""

from pathlib import Path
from statistics import NormalDist

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.results import POLICIES, POLICY_VALUES, PORTFOLIO, SEGMENTS, WHOLE_BOOK
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.queries import segment_values, totals
from dewitt.transforms.portfolio.values import value_policies

from .analyse import analyse


def compute(
    runner: Runner, valuation: Valuation, scratch: Scratch, run_id: str, rejected: int
) -> None:
    partitions = valuation.partitions()
    runner.each("Valuing policies", value_partition, partitions, valuation, scratch)
    runner.call("Adding up", aggregate, valuation, scratch, run_id, rejected)
    analyse(runner, valuation, scratch)


def value_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    config, policies = valuation.config, valuation.partition(POLICIES, number)
    figures = value_policies(policies, valuation.basis(), valuation.day, config.quantiles)
    named = ["policy_id", "life_id", "annual_amount", *config.policies.carried]
    values = policies.select(*dict.fromkeys(named)).hstack(figures)
    valuation.lake.write(
        POLICY_VALUES, valuation.day, values, Path(valuation.files(POLICIES)[number]).stem
    )
    summed = ("life_id", "annual_amount", "epv", "variance", "std_dev")
    costs = figures.get_column("expenses", default=pl.zeros(figures.height, eager=True))
    scratch.write(
        "values", number, values.select(*summed, **segment_values(config.segments), expenses=costs)
    )


def aggregate(valuation: Valuation, scratch: Scratch, run_id: str, rejected: int) -> None:
    deviations = NormalDist().inv_cdf(0.95)
    rows = totals(
        "totals", valuation.config.segments, scratch.files("values"), deviations=deviations
    )
    whole = pl.col("segment") == WHOLE_BOOK
    book = (
        rows.filter(whole)
        .drop("segment", "value")
        .with_columns(rejected=rejected, run_id=pl.lit(run_id))
    )
    valuation.lake.write(PORTFOLIO, valuation.day, book)
    valuation.lake.write(SEGMENTS, valuation.day, rows.filter(~whole))
