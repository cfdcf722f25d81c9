"""The steps that set the assets beside the liabilities."""

import numpy as np
import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.analysis_tables import KEY_TERMS, SURPLUS_MOVEMENTS
from dewitt.schemas.basis import MAIN
from dewitt.schemas.market_tables import (
    ASSET_VALUES,
    ASSETS,
    FUNDING,
    HEDGING,
    PATH_VALUES,
    YEARLY_CASH_FLOWS,
)
from dewitt.schemas.results import PORTFOLIO, WHOLE_BOOK
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.markets import SMALL_SHIFT
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.markets.assets import Assets
from dewitt.transforms.portfolio.markets.liabilities import paths_wanted
from dewitt.transforms.portfolio.projection.scenarios import stressed_basis
from dewitt.transforms.portfolio.sql.queries import totals


def assets_of(valuation: Valuation) -> Assets:
    return Assets.of(valuation.read(ASSETS), valuation.basis(MAIN), valuation.day)


def is_funded(valuation: Valuation, scratch: Scratch) -> bool:
    return bool(valuation.config.assets or scratch.of(valuation).files("funding"))


def insured(scratch: Scratch, query: str, parts: str, column: str, **parameters: object) -> Floats:
    """A column of a query on the insured part's projection, or 0 if nothing is insured."""
    files = scratch.files(f"insured_{parts}")
    return totals(query, [], files, **parameters)[column].to_numpy() if files else np.zeros(1)


def total_funding(valuation: Valuation, scratch: Scratch) -> None:
    values, found = assets_of(valuation).values, []
    for each in valuation.each_basis():
        held, own = values.select(held="value", insured=pl.col("value") * 0), scratch.of(each)
        own.write("funding", len(valuation.partitions()), held)
        row = totals(
            FUNDING.name, [], own.files("funding"), reserve=each.read(PORTFOLIO)["reserve"].item()
        )
        found.append(row.with_columns(basis=pl.lit(each.name)))
    valuation.write(FUNDING, pl.concat(found))
    valuation.write(ASSET_VALUES, values)


def with_assets(rows: pl.DataFrame, valuation: Valuation, scratch: Scratch) -> pl.DataFrame:
    """The rows of `sensitivities`, in order of name, with the whole book's assets and surplus."""
    assets, year = assets_of(valuation), valuation.day.year
    scenarios = {scenario.name: scenario for scenario in valuation.config.all_scenarios}
    whole = pl.col("segment") == WHOLE_BOOK
    asked = [scenarios[name] for name in rows.filter(whole)["scenario"]]
    held = [
        assets.in_scenario(stressed_basis(assets.basis, s, year), s.growth_shift) for s in asked
    ]
    held = (np.array(held) + insured(scratch, "scenarios", "scenarios", "reserve")).tolist()
    found = pl.col("scenario").replace_strict([s.name for s in asked], held)
    return rows.with_columns(assets=pl.when(whole).then(found)).with_columns(
        surplus=pl.col("assets") - pl.col("reserve")
    )


def total_markets(valuation: Valuation, scratch: Scratch) -> None:
    """The yearly cash flows, the hedge ratios and the values on the paths."""
    config, assets = valuation.config, assets_of(valuation)
    years = totals(YEARLY_CASH_FLOWS.name, [], scratch.files("years"), rules=list(config.increases))
    valuation.write(YEARLY_CASH_FLOWS, years)
    if config.assets:
        valuation.write(HEDGING, _hedging(valuation, scratch, assets))
    if config.markets:
        held = assets.on_paths(valuation.paths()) + insured(
            scratch, "paths", "market_paths", "reserve"
        )
        rows = totals("paths", [], scratch.files("market_paths"))
        valuation.write(PATH_VALUES, rows.select("path", "reserve", assets=held))


def _hedging(valuation: Valuation, scratch: Scratch, assets: Assets) -> pl.DataFrame:
    longest = KEY_TERMS[-1]
    falls = totals("key_rates", [], scratch.files("key_terms"), longest=longest)["pv01"].to_numpy()
    covered = insured(scratch, "key_rates", "key_terms", "pv01", longest=longest)
    rises = {"interest": np.array([-falls, assets.key_rates() - covered])}
    rises["inflation"] = np.zeros_like(rises["interest"])
    if shifts := paths_wanted(valuation).get("inflation_terms"):
        owed = totals("paths", [], scratch.files("inflation_terms"))["reserve"].to_numpy()
        held = assets.on_paths(shifts) + insured(scratch, "paths", "inflation_terms", "reserve")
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
        target.write(SURPLUS_MOVEMENTS, rows.with_columns(previous_date=earlier.day))
