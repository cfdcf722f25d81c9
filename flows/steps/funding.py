"""The steps that set the assets beside the liabilities."""

import numpy as np
import polars as pl

from dewitt.schemas.analysis_tables import KEY_TERMS, SURPLUS_MOVEMENTS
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


def compare_funding(earlier: Valuation, later: Valuation, target: Valuation) -> None:
    both = earlier.read(FUNDING).join(later.read(FUNDING), "basis", maintain_order="right")
    steps = {
        "opening": pl.col("surplus"),
        "assets": pl.col("assets_right") - pl.col("assets"),
        "liabilities": pl.col("reserve") - pl.col("reserve_right"),
        "closing": pl.col("surplus_right"),
    }
    if both.height:
        rows = both.select("basis", **steps).unpivot(
            index="basis", variable_name="step", value_name="amount"
        )
        target.lake.write(
            SURPLUS_MOVEMENTS, target.day, rows.with_columns(previous_date=earlier.day)
        )
