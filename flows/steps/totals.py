"""The steps that add up the partitions' projections: cash flows, sensitivities and capital."""

import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.analysis_tables import (
    CAPITAL,
    CASH_FLOWS,
    INTEREST_RISK,
    KEY_RATES,
    RUN_OFF,
    SENSITIVITIES,
    TOTAL_DISTRIBUTION,
)
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.mart_tables import CROSSED_CASH_FLOWS, CROSSED_SENSITIVITIES
from dewitt.schemas.results import PORTFOLIO, SEGMENTS, WHOLE_BOOK
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.summing import IN_FORCE
from dewitt.transforms.portfolio.projection import capital, cash_flows
from dewitt.transforms.portfolio.sql.queries import totals, write_crossed, write_split

from .funding import with_assets


def published_totals(valuation: Valuation) -> pl.DataFrame:
    book = valuation.read(PORTFOLIO).with_columns(
        segment=pl.lit(WHOLE_BOOK), value=pl.lit(WHOLE_BOOK)
    )
    return pl.concat(
        rows.select(
            "segment", "value", "reserve", "std_dev", "policies", "annual_amount", *IN_FORCE
        )
        for rows in (book, valuation.read(SEGMENTS))
    )


def total_cash_flows(valuation: Valuation, scratch: Scratch) -> None:
    segments, keys = valuation.config.segments, ["segment", "value"]
    months = totals(CASH_FLOWS.name, segments, scratch.files("months"))
    risk = totals(INTEREST_RISK.name, segments, scratch.files("risks"))
    risk = risk.join(cash_flows.equivalent_rates(months, keys), keys, "left", maintain_order="left")
    risk = risk.filter(pl.col("duration").is_not_null())
    if valuation.config.inflation:
        ie01 = _changes(valuation, scratch, "inflated").select(*keys, ie01="change")
        risk = risk.join(ie01, keys, maintain_order="left")
    write_split(valuation, CASH_FLOWS, months.drop("paid_timed", "paid_timed_twice"))
    write_crossed(valuation, CROSSED_CASH_FLOWS, CASH_FLOWS.name, scratch.files("months"))
    write_split(valuation, INTEREST_RISK, risk)
    write_split(
        valuation,
        KEY_RATES,
        totals(KEY_RATES.name, segments, scratch.files("key_terms"), longest=30),
    )


def _changes(valuation: Valuation, scratch: Scratch, parts: str) -> pl.DataFrame:
    stressed = totals("scenarios", valuation.config.segments, scratch.files(parts))
    rows = stressed.join(
        published_totals(valuation), ["segment", "value"], suffix="_base", maintain_order="left"
    )
    change = pl.col("reserve") - pl.col("reserve_base")
    return rows.select("segment", "value", "scenario", "reserve", change=change)


def total_sensitivities(valuation: Valuation, scratch: Scratch) -> None:
    rows = _changes(valuation, scratch, "scenarios")
    rows = with_assets(rows, valuation, scratch) if valuation.files(FUNDING) else rows
    write_split(valuation, SENSITIVITIES, rows)
    write_crossed(valuation, CROSSED_SENSITIVITIES, "scenarios", scratch.files("scenarios"))


def total_capital(valuation: Valuation, scratch: Scratch) -> None:
    settings, basis = valuation.config.capital, valuation.basis()
    assert settings
    years = capital.run_off(totals("run_off", [], scratch.files("years")), basis)
    valuation.write(RUN_OFF, years.select(column.name for column in RUN_OFF.own_columns))
    margin, net_margin = (
        capital.risk_margin(years, held, basis, settings)
        for held in ("risk_free_capital", "net_risk_free_capital")
    )
    reserve, deviation = valuation.read(PORTFOLIO).select("reserve", "std_dev").row(0)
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
        margin_confidence=chance,
        method=pl.lit(method),
    )
    valuation.write(CAPITAL, row)
