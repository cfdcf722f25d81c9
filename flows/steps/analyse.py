"""The steps that project and stress a valued book, and find its funds."""

from concurrent.futures import ThreadPoolExecutor

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.analysis_tables import (
    CAPITAL,
    CASH_FLOWS,
    FUND_REQUIREMENTS,
    INTEREST_RISK,
    KEY_RATES,
    RUN_OFF,
    SENSITIVITIES,
    TOTAL_DISTRIBUTION,
    TREND_FIT,
)
from dewitt.schemas.config import Scenario
from dewitt.schemas.results import POLICIES, POLICY_VALUES, PORTFOLIO, SEGMENTS, WHOLE_BOOK
from dewitt.transforms import annuity
from dewitt.transforms.benefits.description import describe, describe_by_months
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds import fund
from dewitt.transforms.portfolio.funds.common_risks import (
    MEASURED_SCORES,
    TrendPaths,
    level_risk,
    measured_factors,
    trend_gradients,
)
from dewitt.transforms.portfolio.projection import capital, cash_flows, scenarios
from dewitt.transforms.portfolio.sql.queries import segment_values, sums_by, totals, write_split
from dewitt.transforms.threads import WORKERS


def analyse(runner: Runner, valuation: Valuation, scratch: Scratch) -> None:
    partitions, analyses = valuation.partitions(), valuation.config.analyses
    if {"fund", "cash_flows", "sensitivities"} & set(analyses) or valuation.config.capital:
        runner.each("Projecting and stressing", analyse_partition, partitions, valuation, scratch)
    if "cash_flows" in analyses:
        runner.call("Adding up cash flows", total_cash_flows, valuation, scratch)
    if "sensitivities" in analyses:
        runner.call("Adding up sensitivities", total_sensitivities, valuation, scratch)
    if valuation.config.trend:
        runner.call("Fitting the trend", total_trend, valuation, scratch)
    if valuation.config.trend and "fund" in analyses:
        runner.each("Valuing on the trend's path", trend_partition, partitions, valuation, scratch)
    if "fund" in analyses:
        runner.call("Finding fund requirements", fund_requirements, valuation, scratch)
    if valuation.config.capital:
        runner.call("Finding the capital and risk margin", total_capital, valuation, scratch)


def published_totals(valuation: Valuation) -> pl.DataFrame:
    book = valuation.read(PORTFOLIO).with_columns(
        segment=pl.lit(WHOLE_BOOK), value=pl.lit(WHOLE_BOOK)
    )
    return pl.concat(
        rows.select("segment", "value", "reserve", "std_dev", "policies", "annual_amount")
        for rows in (book, valuation.read(SEGMENTS))
    )


def analyse_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    """Partial sums, by segment values, of everything that needs the policies valued again."""
    config, basis, day = valuation.config, valuation.basis(), valuation.day
    policies = valuation.partition(POLICIES, number)
    values = policies.select(**segment_values(config.segments))
    stresses, keys = scenarios.Stresses(policies, basis, day), values.columns
    published = valuation.partition(POLICY_VALUES, number, "^(epv|variance)$")
    asked = config.all_scenarios if "sensitivities" in config.analyses else []
    factors = measured_factors(config.systematic_sigma) if "fund" in config.analyses else []

    def summed(scenario: Scenario, variance: bool) -> pl.DataFrame:
        if variance and scenario.mortality_multiplier == 1:
            figures = published.with_columns(reserve=published["epv"] + valuation.expenses(number))
        else:
            figures = stresses.figures(scenario, variance=variance)
        return sums_by(figures.with_columns(*values), keys)

    by_interest = list(filter(scenarios.moves_only_interest, asked))
    curves = {s.name: scenarios.stressed_curve(basis.curve, s) for s in by_interest}
    # A book of few partitions would otherwise leave cores idle.
    with ThreadPoolExecutor(max(1, WORKERS // len(valuation.partitions()))) as pool:
        projecting = asked or config.capital or "cash_flows" in config.analyses
        projection = (
            pool.submit(
                cash_flows.project, stresses.payments, basis, published["epv"], values, curves
            )
            if projecting
            else None
        )
        at_factors = {
            m: pool.submit(summed, Scenario(name="Z", mortality_multiplier=m), True)
            for m in factors
        }
        revalued = {
            scenario.name: at_factors[scenario.mortality_multiplier]
            if scenario.changes == {"mortality_multiplier"}
            and scenario.mortality_multiplier in factors
            else pool.submit(summed, scenario, False)
            for scenario in asked
            if scenario not in by_interest
        }
        indexed = basis.inflation and "cash_flows" in config.analyses
        inflated = pool.submit(summed, scenarios.ONE_BASIS_POINT, False) if indexed else None
    results = projection.result() if projection else {}
    trend = valuation.trend() if "fund" in config.analyses else None
    monthly = (
        describe_by_months(policies, basis, day) if config.capital or trend else stresses.payments
    )
    if trend:
        results["gradients"] = trend_gradients(monthly, basis, trend, values)
    if config.capital:
        rises = capital.shocks(monthly, basis, published["epv"], config.capital)
        results["years"] = pl.concat([results["years"], rises], how="diagonal_relaxed")
    if inflated:
        results["inflated"] = inflated.result().with_columns(scenario=pl.lit(""))
    if factors:
        results["factors"] = pl.concat(
            sums.result().with_columns(point=m) for m, sums in at_factors.items()
        )
    if asked:
        stressed = (
            sums.result().select(*keys, "reserve", scenario=pl.lit(name))
            for name, sums in revalued.items()
        )
        results["scenarios"] = pl.concat([results["scenarios"], *stressed], how="diagonal")
    for name, rows in results.items():
        scratch.write(name, number, rows)


def total_cash_flows(valuation: Valuation, scratch: Scratch) -> None:
    segments, keys = valuation.config.segments, ["segment", "value"]
    months, risk = (
        totals(t.name, segments, scratch.files("months")) for t in (CASH_FLOWS, INTEREST_RISK)
    )
    by_total = months.partition_by(keys, as_dict=True)
    rates = [cash_flows.equivalent_rate(by_total[key]) for key in risk.select(keys).rows()]
    risk = risk.with_columns(equivalent_rate=pl.Series(rates, dtype=pl.Float64))
    if valuation.config.inflation:
        ie01 = _changes(valuation, scratch, "inflated").select(*keys, ie01="change")
        risk = risk.join(ie01, keys, maintain_order="left")
    write_split(valuation, CASH_FLOWS, months.drop("paid_timed", "paid_timed_twice"))
    write_split(valuation, INTEREST_RISK, risk)
    write_split(valuation, KEY_RATES, totals(KEY_RATES.name, segments, scratch.files("key_terms")))


def _changes(valuation: Valuation, scratch: Scratch, parts: str) -> pl.DataFrame:
    stressed = totals("scenarios", valuation.config.segments, scratch.files(parts))
    rows = stressed.join(
        published_totals(valuation), ["segment", "value"], suffix="_base", maintain_order="left"
    )
    change = pl.col("reserve") - pl.col("reserve_base")
    return rows.select("segment", "value", "scenario", "reserve", change=change)


def total_sensitivities(valuation: Valuation, scratch: Scratch) -> None:
    write_split(valuation, SENSITIVITIES, _changes(valuation, scratch, "scenarios"))


def total_trend(valuation: Valuation, scratch: Scratch) -> None:
    trend, config = valuation.trend(), valuation.config
    assert trend
    valuation.lake.write(TREND_FIT, valuation.day, trend.summary())
    if "fund" in config.analyses:
        scratch.write(
            "gradient", 0, totals("gradients", config.segments, scratch.files("gradients"))
        )


def _trend_paths(valuation: Valuation, scratch: Scratch) -> TrendPaths:
    trend = valuation.trend()
    assert trend
    return TrendPaths(trend, scan_files(scratch.files("gradient")).collect(), valuation.day)


def trend_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    policies, basis = valuation.partition(POLICIES, number), valuation.basis()
    values, paths = (
        policies.select(**segment_values(valuation.config.segments)),
        _trend_paths(valuation, scratch),
    )
    payments = describe(policies, basis, valuation.day)

    def summed(z: float) -> pl.DataFrame:
        figures = (
            annuity.figures(*paths.stressed(payments, basis, z), variance=True)
            if z
            else valuation.partition(POLICY_VALUES, number, "^(epv|variance)$")
        )
        return sums_by(figures.with_columns(*values), values.columns).with_columns(point=z)

    scratch.write("paths", number, pl.concat(map(summed, MEASURED_SCORES)))


def fund_requirements(valuation: Valuation, scratch: Scratch) -> None:
    config = valuation.config
    measured = totals("factors", config.segments, scratch.files("factors"))
    risks = {"systematic": level_risk(config.systematic_sigma, measured)}
    if config.trend:
        measured = totals("factors", config.segments, scratch.files("paths"))
        risks["trend"] = _trend_paths(valuation, scratch).risk(measured)
    rows = fund.funds(valuation, published_totals(valuation), risks)
    valuation.lake.write(FUND_REQUIREMENTS, valuation.day, rows.filter("asked").drop("asked"))
    drawn = rows.filter(~pl.col("asked"), pl.col("method") != "normal")
    valuation.lake.write(
        TOTAL_DISTRIBUTION,
        valuation.day,
        drawn.select("method", probability="confidence", total="fund"),
    )


def total_capital(valuation: Valuation, scratch: Scratch) -> None:
    settings, curve = valuation.config.capital, valuation.basis().curve
    assert settings
    years = capital.run_off(totals("run_off", [], scratch.files("years")), curve)
    valuation.lake.write(RUN_OFF, valuation.day, years)
    margin = capital.risk_margin(years, curve, settings)
    reserve, deviation = valuation.read(PORTFOLIO).select("reserve", "std_dev").row(0)
    method, chance = capital.confidence(
        reserve + margin, reserve, deviation, valuation.read(TOTAL_DISTRIBUTION)
    )
    row = years.head(1).select(
        "longevity_capital", risk_margin=margin, margin_confidence=chance, method=pl.lit(method)
    )
    valuation.lake.write(CAPITAL, valuation.day, row)
