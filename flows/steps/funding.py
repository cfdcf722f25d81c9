"""The steps that set the assets beside the liabilities."""

import numpy as np
import polars as pl

from dewitt.schemas.analysis_tables import CAPITAL, CAPITAL_BY_RISK, KEY_TERMS
from dewitt.schemas.capital_settings import LONGEVITY
from dewitt.schemas.columns import WHOLE_BOOK
from dewitt.schemas.market_tables import (
    FUNDING,
    HEDGING,
    PATH_VALUES,
    YEARLY_CASH_FLOWS,
)
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.markets import SMALL_SHIFT
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.markets.assets import Assets
from dewitt.transforms.portfolio.markets.liabilities import paths_wanted
from dewitt.transforms.portfolio.projection.scenarios import NO_CHANGE
from dewitt.transforms.portfolio.sql.queries import totals
from dewitt.transforms.portfolio.valuing.partition import Projection


def of_insured(query: str, parts: pl.DataFrame, column: str, **parameters: object) -> Floats:
    """A column of a query on the insured part's projection, or 0 if nothing is insured."""
    return (
        totals(query, parts, (), **parameters)[column].to_numpy() if parts.height else np.zeros(1)
    )


def total_funding(valuation: Valuation, totalled: pl.DataFrame, assets: Assets) -> None:
    parts = pl.concat(
        [totalled.select("insured"), assets.values.select(held="value")], how="diagonal"
    )
    valuation.write(FUNDING, totals(FUNDING.name, parts, reserve=valuation.totals["reserve"]))


def with_assets(
    rows: pl.DataFrame, valuation: Valuation, insured: Projection, assets: Assets
) -> pl.DataFrame:
    """The rows of `sensitivities`, in order of name, with the whole book's assets and surplus."""
    year = valuation.day.year
    scenarios = {scenario.name: scenario for scenario in valuation.config.all_scenarios}
    whole = pl.col("segment") == WHOLE_BOOK
    asked = [scenarios[name] for name in rows.filter(whole)["scenario"]]
    held = [assets.in_scenario(s, year) for s in asked]
    held = (np.array(held) + of_insured("scenarios", insured.scenarios, "reserve")).tolist()
    found = pl.col("scenario").replace_strict([s.name for s in asked], held)
    return rows.with_columns(assets=pl.when(whole).then(found)).with_columns(
        surplus=pl.col("assets") - pl.col("reserve")
    )


def _reserve_in(shock: str, projection: Projection) -> float:
    """It is 0 for an insured part where there is none."""
    if projection.shocks.is_empty():
        return 0.0
    return float(totals("scenarios", projection.shocks.filter(scenario=shock))["reserve"].item())


def total_risks(
    valuation: Valuation, projection: Projection, insured: Projection, assets: Assets | None
) -> None:
    """The capital for each risk, from what each of its scenarios takes from the surplus."""
    settings, year = valuation.config.capital, valuation.day.year
    assert settings
    falls = [
        (LONGEVITY, *valuation.read(CAPITAL)["longevity_capital", "net_longevity_capital"].row(0))
    ]
    scenarios = {scenario.name: scenario for scenario in valuation.config.all_scenarios}
    covered = float(valuation.read(FUNDING).filter(basis=valuation.name)["insured"].sum())
    for risk, name in ((risk, name) for risk, names in settings.risks.items() for name in names):
        reserve, insured_part = (_reserve_in(name, each) for each in (projection, insured))
        fall = reserve - valuation.totals["reserve"]
        if assets:
            fall -= assets.in_scenario(scenarios[name], year) - assets.in_scenario(NO_CHANGE, year)
        falls.append((risk, fall, fall - (insured_part - covered)))
    parts = pl.DataFrame(falls, ["risk", "gross", "net"], orient="row").with_row_index("position")
    (ones, others), correlations = zip(*settings.matrix, strict=True), [*settings.matrix.values()]
    rows = totals(
        CAPITAL_BY_RISK.name, parts, ones=[*ones], others=[*others], correlations=correlations
    )
    valuation.write(CAPITAL_BY_RISK, rows)


def total_markets(
    valuation: Valuation, projection: Projection, insured: Projection, assets: Assets | None
) -> None:
    """The yearly cash flows, the hedge ratios and the values on the paths."""
    config = valuation.config
    years = totals(YEARLY_CASH_FLOWS.name, projection.years, rules=list(config.increases))
    valuation.write(YEARLY_CASH_FLOWS, years)
    if assets and config.assets:
        valuation.write(HEDGING, _hedging(valuation, projection, insured, assets))
    if config.markets:
        paths = valuation.paths()
        held = assets.on_paths(paths) if assets else np.zeros(len(paths))
        held += of_insured("paths", insured.market_paths, "reserve")
        rows = totals("paths", projection.market_paths)
        valuation.write(PATH_VALUES, rows.select("path", "reserve", assets=held))


def _hedging(
    valuation: Valuation, projection: Projection, insured: Projection, assets: Assets
) -> pl.DataFrame:
    longest = KEY_TERMS[-1]
    falls = totals("key_rates", projection.key_terms, longest=longest)["pv01"].to_numpy()
    covered = of_insured("key_rates", insured.key_terms, "pv01", longest=longest)
    rises = {"interest": np.array([-falls, assets.key_rates() - covered])}
    rises["inflation"] = np.zeros_like(rises["interest"])
    if shifts := paths_wanted(valuation).get("inflation_terms"):
        owed = totals("paths", projection.inflation_terms)["reserve"].to_numpy()
        held = assets.on_paths(shifts) + of_insured("paths", insured.inflation_terms, "reserve")
        rises["inflation"] = np.array([owed[1:] - owed[0], held[1:] - held[0]]) * 1e-4 / SMALL_SHIFT
    rows = [
        (risk, term, owed, held, held / owed if owed else None)
        for risk, each in rises.items()
        for term, (owed, held) in zip((*KEY_TERMS, None), (*each.T, each.sum(axis=1)), strict=True)
    ]
    return pl.DataFrame(rows, {c.name: c.dtype for c in HEDGING.own_columns}, orient="row")
