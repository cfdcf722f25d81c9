"""The steps that value a book. They read and write one valuation's tables."""

from pathlib import Path
from statistics import NormalDist

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.basis import MAIN
from dewitt.schemas.results import (
    BASIS_TOTALS,
    BASIS_VALUES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    SEGMENTS,
    WHOLE_BOOK,
)
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.sql.queries import segment_values, totals
from dewitt.transforms.portfolio.valuing.profile import profile
from dewitt.transforms.portfolio.valuing.values import value_policies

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
    named = ["policy_id", "life_id", "annual_amount", "sex", *config.policies.carried]
    values = policies.select(*dict.fromkeys(named)).hstack(figures)
    *slices, in_force = profile(policies, figures["epv"], valuation.day)
    values = values.with_columns(column for column in slices if column.name not in named)
    part = Path(valuation.files(POLICIES)[number]).stem
    valuation.lake.write(POLICY_VALUES, valuation.day, values, part)
    keys = policies.select("life_id", "annual_amount", in_force, **segment_values(config.segments))
    named_figures = []
    for at, name in enumerate(config.basis_names):
        if name != MAIN:
            figures = value_policies(
                policies, valuation.basis(name), valuation.day, moments_only=True
            )
        costs = figures.get_column("expenses", default=pl.zeros(figures.height, eager=True))
        own = figures.select("epv", "variance", "std_dev", expenses=costs)
        scratch.write(f"values_{at}", number, keys.hstack(own))
        named_figures.append(
            own.drop("std_dev").with_columns(policies["policy_id"], basis=pl.lit(name))
        )
    if config.bases:
        valuation.lake.write(BASIS_VALUES, valuation.day, pl.concat(named_figures[1:]), part)


def aggregate(valuation: Valuation, scratch: Scratch, run_id: str, rejected: int) -> None:
    config, lake, deviations = valuation.config, valuation.lake, NormalDist().inv_cdf(0.95)
    by_basis = pl.concat(
        totals(
            "totals", config.segments, scratch.files(f"values_{at}"), deviations=deviations
        ).with_columns(basis=pl.lit(name))
        for at, name in enumerate(config.basis_names)
    )
    lake.write(
        BASIS_TOTALS,
        valuation.day,
        by_basis.select(column.name for column in BASIS_TOTALS.own_columns),
    )
    rows, whole = by_basis.filter(basis=MAIN).drop("basis"), pl.col("segment") == WHOLE_BOOK
    book = rows.filter(whole).drop("segment", "value")
    lake.write(
        PORTFOLIO, valuation.day, book.with_columns(rejected=rejected, run_id=pl.lit(run_id))
    )
    lake.write(SEGMENTS, valuation.day, rows.filter(~whole))
