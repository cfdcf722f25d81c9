"""The steps that value a book and add it up. They read and write one valuation's tables."""

from dataclasses import dataclass
from statistics import NormalDist

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.schemas.analysis_tables import (
    CAPITAL,
    CASH_FLOWS,
    INTEREST_RISK,
    KEY_RATES,
    RUN_OFF,
    SENSITIVITIES,
    TOTAL_DISTRIBUTION,
    TREND_FIT,
)
from dewitt.schemas.basis import LIVES, MAIN
from dewitt.schemas.columns import COMBINED, WHOLE_BOOK
from dewitt.schemas.market_tables import ASSET_VALUES, ASSETS
from dewitt.schemas.policies import INSURED_SHARE
from dewitt.schemas.results import (
    BASIS_VALUES,
    LIFE_VALUES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    TOTALS,
)
from dewitt.transforms.benefits.payroll import once_for_each_member
from dewitt.transforms.lake.files import BY_SEGMENT
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.markets.assets import Assets
from dewitt.transforms.portfolio.markets.liabilities import paths_wanted
from dewitt.transforms.portfolio.projection import capital, cash_flows
from dewitt.transforms.portfolio.sql.queries import all_totals, combined_totals, totals
from dewitt.transforms.portfolio.valuing.partition import Partition, Projection, value_partition
from dewitt.transforms.threads import WORKERS

from .funding import total_funding, total_markets, total_risks, with_assets
from .funds import along_the_trend, fund_requirements

_KEYS = ["segment", "value"]


@dataclass(frozen=True)
class ValuedBook:
    """What the pass over every partition has given, on one basis."""

    totalled: pl.DataFrame
    projection: Projection
    insured: Projection
    model_points: list[pl.DataFrame]


def compute(runner: Runner, valuation: Valuation, run_id: str, rejected: int) -> None:
    assets = None
    is_insured = valuation.scan(POLICIES).select((INSURED_SHARE > 0).any()).collect().item()
    if valuation.config.assets or is_insured:
        assets = runner.call("Valuing assets", value_assets, valuation)
    for each in valuation.each_basis():
        book = _value_policies(runner, each)
        runner.call("Adding up", add_up, each, book.totalled, run_id, rejected)
        if assets:
            total_funding(each, book.totalled, assets)
        _analyse(runner, each, book, assets)


def value_assets(valuation: Valuation) -> Assets:
    assets = Assets.of(valuation.read(ASSETS), valuation.basis(MAIN), valuation.day)
    valuation.write(ASSET_VALUES, assets.values)
    return assets


def _value_policies(runner: Runner, valuation: Valuation) -> ValuedBook:
    config, basis, files = valuation.config, valuation.basis(), valuation.files(POLICIES)
    paths, trend, is_main = paths_wanted(valuation), valuation.trend(), valuation.name == MAIN
    # A book of few partitions would otherwise leave cores idle.
    threads = WORKERS // len(files)

    def partition(number: int) -> Partition:
        policies, lifetimes = valuation.partition(POLICIES, number), None
        if not is_main:
            # Model points are put in order by these, which every basis takes from the main one.
            names = [f"life_expectancy{life}" for life in LIVES]
            lifetimes = valuation.main.scan(POLICY_VALUES, number).select(names).collect()
        return Partition(policies, basis, valuation.day, config, paths, trend, lifetimes, threads)

    partitions = map(partition, valuation.partitions())
    totalled, projections, insured, points = [], [], [], []
    results = runner.map("Valuing policies", value_partition, partitions, len(files))
    for valued, path in zip(results, files, strict=True):
        valuation.write(POLICY_VALUES if is_main else BASIS_VALUES, valued.figures, path.stem)
        totalled.append(valued.totalled)
        projections.append(valued.projection)
        insured.append(valued.insured)
        points.append(valued.model_points)
    whole, part = Projection.joined(projections), Projection.joined(insured)
    return ValuedBook(once_for_each_member(pl.concat(totalled)), whole, part, points)


def add_up(valuation: Valuation, totalled: pl.DataFrame, run_id: str, rejected: int) -> None:
    segments = valuation.config.segments
    rows = totals("totals", totalled, segments, deviations=NormalDist().inv_cdf(0.95))
    combined = combined_totals("combined_reserves", totalled, segments)
    valuation.write(TOTALS, pl.concat([rows, combined], how="diagonal"))
    if valuation.name == MAIN:
        book = rows.head(1).drop(_KEYS)
        valuation.write(PORTFOLIO, book.with_columns(rejected=rejected, run_id=pl.lit(run_id)))
        if totalled["life_id"].count():
            valuation.write(LIFE_VALUES, totals(LIFE_VALUES.name, totalled))


def _analyse(runner: Runner, valuation: Valuation, book: ValuedBook, assets: Assets | None) -> None:
    config, projection, insured = valuation.config, book.projection, book.insured
    if config.assets or config.markets:
        title = "Adding up hedges and paths"
        runner.call(title, total_markets, valuation, projection, insured, assets)
    if "cash_flows" in config.analyses:
        runner.call("Adding up cash flows", total_cash_flows, valuation, projection)
    if "sensitivities" in config.analyses:
        title = "Adding up sensitivities"
        runner.call(title, total_sensitivities, valuation, projection, insured, assets)
    if trend := valuation.trend():
        valuation.write(TREND_FIT, trend.summary())
    if "fund" in config.analyses:
        risk = trend and along_the_trend(runner, valuation, trend, projection, book.model_points)
        title = "Finding fund requirements"
        runner.call(title, fund_requirements, valuation, projection, insured, risk)
    if config.capital:
        runner.call("Finding the capital and risk margin", total_capital, valuation, projection)
        total_risks(valuation, projection, insured, assets)


def total_cash_flows(valuation: Valuation, projection: Projection) -> None:
    segments = valuation.config.segments
    months = all_totals(CASH_FLOWS.name, projection.months, segments)
    stored, is_whole = (
        months.drop("paid_timed", "paid_timed_twice"),
        pl.col("segment") == WHOLE_BOOK,
    )
    valuation.write(CASH_FLOWS, stored.filter(is_whole))
    # The database holds these for the latest date alone, and never opens an earlier date's file.
    valuation.write(CASH_FLOWS, stored.filter(~is_whole), BY_SEGMENT)
    if valuation.config.interest.own_column:
        # There is no one curve to move.
        return
    rates = cash_flows.equivalent_rates(months.filter(pl.col("segment") != COMBINED), _KEYS)
    risk = totals(INTEREST_RISK.name, projection.risks, segments).drop_nulls("duration")
    risk = risk.join(rates, _KEYS, "left", maintain_order="left")
    if valuation.config.inflation:
        ie01 = _changes(valuation, projection.inflated).select(*_KEYS, ie01="change")
        risk = risk.join(ie01, _KEYS, maintain_order="left")
    valuation.write(INTEREST_RISK, risk)
    valuation.write(KEY_RATES, totals(KEY_RATES.name, projection.key_terms, segments, longest=30))


def _changes(valuation: Valuation, parts: pl.DataFrame) -> pl.DataFrame:
    stressed = all_totals("scenarios", parts, valuation.config.segments)
    published = valuation.read_all(TOTALS).select(*_KEYS, published="reserve")
    rows = stressed.join(published, _KEYS, maintain_order="left")
    return rows.select(*stressed.columns, change=pl.col("reserve") - pl.col("published"))


def total_sensitivities(
    valuation: Valuation, projection: Projection, insured: Projection, assets: Assets | None
) -> None:
    rows = _changes(valuation, projection.scenarios)
    valuation.write(
        SENSITIVITIES, with_assets(rows, valuation, insured, assets) if assets else rows
    )


def total_capital(valuation: Valuation, projection: Projection) -> None:
    settings, basis = valuation.config.capital, valuation.basis()
    assert settings
    parts = pl.concat([projection.years, projection.capital], how="diagonal_relaxed")
    years = capital.run_off(totals("run_off", parts), basis)
    valuation.write(RUN_OFF, years.select(column.name for column in RUN_OFF.own_columns))
    margin, net_margin = (
        capital.risk_margin(years, held, basis, settings)
        for held in ("risk_free_capital", "net_risk_free_capital")
    )
    reserve, deviation = valuation.totals["reserve"], valuation.totals["std_dev"]
    # IFRS 17's risk adjustment is not for market risk.
    quantiles = valuation.read(TOTAL_DISTRIBUTION).filter(
        ~pl.col("method").is_in(["market", "all"])
    )
    method, chance = capital.confidence(reserve + margin, reserve, deviation, quantiles)
    row = years.head(1).select(
        "longevity_capital",
        "net_longevity_capital",
        risk_margin=margin,
        net_risk_margin=net_margin,
        margin_confidence=pl.lit(chance, pl.Float64),
        method=pl.lit(method, pl.String),
    )
    valuation.write(CAPITAL, row)
