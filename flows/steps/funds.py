"""The steps that find the funds, with the risks that all lives share."""

import numpy as np
import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.analysis_tables import FUND_REQUIREMENTS, TOTAL_DISTRIBUTION, TREND_FIT
from dewitt.schemas.market_tables import ADEQUACY, PATH_VALUES
from dewitt.schemas.results import POLICIES, PORTFOLIO, WHOLE_BOOK
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds import fund
from dewitt.transforms.portfolio.funds.common_risks import MEASURED_SCORES, TrendPaths, level_risk
from dewitt.transforms.portfolio.funds.headline import CONFIDENCE, headline
from dewitt.transforms.portfolio.funds.market_risk import MarketRisk
from dewitt.transforms.portfolio.projection.model_points import ModelPoints
from dewitt.transforms.portfolio.sql.queries import totals

from .funding import insured
from .totals import published_totals


def total_trend(valuation: Valuation, scratch: Scratch) -> None:
    trend, config = valuation.trend(), valuation.config
    assert trend
    valuation.write(TREND_FIT, trend.summary())
    if "fund" in config.analyses:
        scratch.write(
            "gradient", 0, totals("gradients", config.segments, scratch.files("gradients"))
        )


def _trend_paths(valuation: Valuation, scratch: Scratch) -> TrendPaths:
    trend = valuation.trend()
    assert trend
    return TrendPaths(trend, scan_files(scratch.files("gradient")).collect(), valuation.day)


def trend_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    """The model points, valued along the trend's steepest path."""
    rows, paths = scratch.read("model_points", number), _trend_paths(valuation, scratch)
    keys, basis = rows.select(pl.col("^(group|segment_.*)$")).unique(), valuation.basis()
    points = ModelPoints.of(valuation.partition(POLICIES, number), rows, basis, valuation.day)
    payments = points.described.benefits.payments
    sums = (
        points.moments(*paths.stressed(payments, basis, z)).with_columns(point=z)
        for z in MEASURED_SCORES
    )
    scratch.write("paths", number, pl.concat(sums).join(keys, "group"))


def _market_risk(valuation: Valuation, scratch: Scratch) -> MarketRisk:
    reserves, measured = (
        totals(query, valuation.config.segments, scratch.files(parts)).partition_by(
            "segment", "value", as_dict=True
        )
        for query, parts in (("paths", "market_paths"), ("factors", "shifts"))
    )
    return MarketRisk(
        valuation.paths(),
        {(s, v): rows["reserve"].to_numpy() for (s, v), rows in reserves.items()},
        {(s, v): rows for (s, v), rows in measured.items()},
        valuation.read(PATH_VALUES)["assets"].to_numpy(),
    )


def _uninsured(scratch: Scratch) -> float:
    """The share of the effect of a change in mortality that no insurer bears."""
    whole = np.ptp(totals("factors", [], scratch.files("factors"))["reserve"].to_numpy())
    return float(1 - np.ptp(insured(scratch, "factors", "factors", "reserve")) / (whole or 1.0))


def fund_requirements(valuation: Valuation, scratch: Scratch) -> None:
    config = valuation.config
    measured = totals("factors", config.segments, scratch.files("factors"))
    risks = {"systematic": level_risk(config.systematic_sigma, measured)}
    if config.trend:
        measured = totals("factors", config.segments, scratch.files("paths"))
        risks["trend"] = _trend_paths(valuation, scratch).risk(measured)
    markets = _market_risk(valuation, scratch) if config.markets else None
    rows = fund.funds(valuation, published_totals(valuation), risks, markets)
    if markets:
        own = {method: risk.in_part(_uninsured(scratch)) for method, risk in risks.items()}
        reserve = valuation.read(PORTFOLIO)["reserve"].item()
        valuation.write(ADEQUACY, fund.adequacy(valuation, reserve, own, markets))
    asked = rows.filter("asked").drop("asked")
    widest = headline(asked, valuation.read(PORTFOLIO)["fund_95"].item())
    leads = pl.when(segment=WHOLE_BOOK, confidence=CONFIDENCE, method=widest.method)
    valuation.write(
        FUND_REQUIREMENTS, asked.with_columns(leaves_out=leads.then(pl.lit(widest.leaves_out)))
    )
    drawn = rows.filter(~pl.col("asked"), pl.col("method") != "normal")
    valuation.write(
        TOTAL_DISTRIBUTION,
        drawn.select("method", probability="confidence", total="fund"),
    )
