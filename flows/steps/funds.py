"""The steps that find the funds, with the risks that all lives share."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.schemas.analysis_tables import FUND_REQUIREMENTS, TOTAL_DISTRIBUTION
from dewitt.schemas.basis import Basis
from dewitt.schemas.columns import COMBINED, WHOLE_BOOK
from dewitt.schemas.market_tables import ADEQUACY, PATH_VALUES
from dewitt.schemas.results import POLICIES, TOTALS
from dewitt.transforms.assumptions.trend import Trend
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds import fund
from dewitt.transforms.portfolio.funds.common_risks import (
    MEASURED_SCORES,
    CommonRisk,
    TrendPaths,
    level_risk,
)
from dewitt.transforms.portfolio.funds.headline import CONFIDENCE, headline
from dewitt.transforms.portfolio.funds.market_risk import MarketRisk
from dewitt.transforms.portfolio.projection.model_points import ModelPoints
from dewitt.transforms.portfolio.sql.queries import totals
from dewitt.transforms.portfolio.valuing.partition import Projection

from .funding import of_insured


class OnTrend(NamedTuple):
    """A partition's policies and model points, and the paths on which to value them."""

    policies: pl.DataFrame
    points: pl.DataFrame
    basis: Basis
    day: date
    paths: TrendPaths


def along_the_trend(
    runner: Runner,
    valuation: Valuation,
    trend: Trend,
    projection: Projection,
    model_points: list[pl.DataFrame],
) -> CommonRisk:
    """The trend's risk, from the model points valued along its steepest path."""
    segments, day = valuation.config.segments, valuation.day
    paths = TrendPaths(trend, totals("gradients", projection.gradients, segments), day)
    partitions = (
        OnTrend(valuation.partition(POLICIES, number), points, valuation.basis(), day, paths)
        for number, points in enumerate(model_points)
    )
    sums = runner.map("Valuing on the trend's path", value_on_trend, partitions, len(model_points))
    return paths.risk(totals("factors", pl.concat(sums), segments))


def value_on_trend(partition: OnTrend) -> pl.DataFrame:
    policies, rows, basis, day, paths = partition
    points = ModelPoints.of(policies, rows, basis, day)
    payments = points.described.benefits.payments
    sums = (
        points.moments(*paths.stressed(payments, basis, z)).with_columns(point=z)
        for z in MEASURED_SCORES
    )
    return pl.concat(sums).join(rows.select(pl.col("^(group|segment_.*)$")).unique(), "group")


def _market_risk(valuation: Valuation, projection: Projection) -> MarketRisk:
    reserves, measured = (
        totals(query, parts, valuation.config.segments).partition_by(
            "segment", "value", as_dict=True
        )
        for query, parts in (("paths", projection.market_paths), ("factors", projection.shifts))
    )
    return MarketRisk(
        valuation.paths(),
        {(s, v): rows["reserve"].to_numpy() for (s, v), rows in reserves.items()},
        {(s, v): rows for (s, v), rows in measured.items()},
        valuation.read(PATH_VALUES)["assets"].to_numpy(),
    )


def _uninsured(projection: Projection, insured: Projection) -> float:
    """The share of the effect of a change in mortality that no insurer bears."""
    whole = np.ptp(totals("factors", projection.factors)["reserve"].to_numpy())
    return float(1 - np.ptp(of_insured("factors", insured.factors, "reserve")) / (whole or 1.0))


def fund_requirements(
    valuation: Valuation, projection: Projection, insured: Projection, trend: CommonRisk | None
) -> None:
    config, book = valuation.config, valuation.totals
    measured = totals("factors", projection.factors, config.segments)
    risks = {"systematic": level_risk(config.systematic_sigma, measured)}
    risks |= {"trend": trend} if trend else {}
    markets = _market_risk(valuation, projection) if config.markets else None
    published = valuation.read_all(TOTALS).filter(pl.col("segment") != COMBINED)
    rows = fund.funds(valuation, published, risks, markets)
    if markets:
        share = _uninsured(projection, insured)
        own = {method: risk.in_part(share) for method, risk in risks.items()}
        valuation.write(ADEQUACY, fund.adequacy(valuation, book["reserve"], own, markets))
    asked = rows.filter("asked").drop("asked")
    widest = headline(asked.filter(segment=WHOLE_BOOK), book["fund_95"])
    leads = pl.when(segment=WHOLE_BOOK, confidence=CONFIDENCE, method=widest.method)
    valuation.write(
        FUND_REQUIREMENTS, asked.with_columns(leaves_out=leads.then(pl.lit(widest.leaves_out)))
    )
    drawn = rows.filter(~pl.col("asked"), pl.col("method") != "normal")
    valuation.write(
        TOTAL_DISTRIBUTION,
        drawn.select("method", probability="confidence", total="fund"),
    )
