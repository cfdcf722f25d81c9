"""The steps that value a book. They read and write one valuation's tables."""

from statistics import NormalDist

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.basis import MAIN
from dewitt.schemas.mart_tables import CROSSED_RESERVES
from dewitt.schemas.results import (
    BASIS_TOTALS,
    LIFE_VALUES,
    PORTFOLIO,
    SEGMENTS,
    WHOLE_BOOK,
)
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.sql.queries import totals, write_crossed

from .funding import is_funded, total_funding, total_markets
from .funds import fund_requirements, total_trend, trend_partition
from .totals import total_capital, total_cash_flows, total_sensitivities
from .value import value_partition


def compute(
    runner: Runner, valuation: Valuation, scratch: Scratch, run_id: str, rejected: int
) -> None:
    runner.each("Valuing policies", value_partition, valuation.partitions(), valuation, scratch)
    runner.call("Adding up", aggregate, valuation, scratch, run_id, rejected)
    if is_funded(valuation, scratch):
        runner.call("Valuing assets", total_funding, valuation, scratch)
    for each in valuation.each_basis():
        _analyse(runner, each, scratch.of(each))


def _analyse(runner: Runner, valuation: Valuation, scratch: Scratch) -> None:
    partitions, config = valuation.partitions(), valuation.config
    if config.assets or config.markets:
        runner.call("Adding up hedges and paths", total_markets, valuation, scratch)
    if "cash_flows" in config.analyses:
        runner.call("Adding up cash flows", total_cash_flows, valuation, scratch)
    if "sensitivities" in config.analyses:
        runner.call("Adding up sensitivities", total_sensitivities, valuation, scratch)
    if config.trend:
        runner.call("Fitting the trend", total_trend, valuation, scratch)
    if config.trend and "fund" in config.analyses:
        runner.each("Valuing on the trend's path", trend_partition, partitions, valuation, scratch)
    if "fund" in config.analyses:
        runner.call("Finding fund requirements", fund_requirements, valuation, scratch)
    if config.capital:
        runner.call("Finding the capital and risk margin", total_capital, valuation, scratch)


def aggregate(valuation: Valuation, scratch: Scratch, run_id: str, rejected: int) -> None:
    config, lake, deviations = valuation.config, valuation.lake, NormalDist().inv_cdf(0.95)
    by_basis = pl.concat(
        totals(
            "totals", config.segments, scratch.of(each).files("values"), deviations=deviations
        ).with_columns(basis=pl.lit(each.name))
        for each in valuation.each_basis()
    )
    lake.write(
        BASIS_TOTALS,
        valuation.day,
        by_basis.select(column.name for column in BASIS_TOTALS.own_columns),
    )
    for each in valuation.each_basis():
        write_crossed(
            each, CROSSED_RESERVES, CROSSED_RESERVES.name, scratch.of(each).files("values")
        )
    rows, whole = by_basis.filter(basis=MAIN).drop("basis"), pl.col("segment") == WHOLE_BOOK
    book = rows.filter(whole).drop("segment", "value")
    lake.write(
        PORTFOLIO, valuation.day, book.with_columns(rejected=rejected, run_id=pl.lit(run_id))
    )
    lake.write(SEGMENTS, valuation.day, rows.filter(~whole))
    if (lives := totals(LIFE_VALUES.name, [], scratch.of(valuation).files("values"))).height:
        lake.write(LIFE_VALUES, valuation.day, lives)
