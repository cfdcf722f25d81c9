"""The run-off of the reserve and of the capital for longevity, and the risk margin."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.capital_settings import Capital
from dewitt.schemas.policies import INSURED_SHARE
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.portfolio.sql.queries import numbered

from .model_points import ModelPoints

# A fall this small beside the largest rise is only rounding.
ROUNDING = 1e-9
_YEAR = pl.col("year")


def rises_by_year(
    policies: pl.DataFrame, points: ModelPoints, epv: pl.Series, shock: float
) -> pl.DataFrame:
    """For each `year`, the rise in a partition's reserve today if the shock applies from then on.

    `rise` is at the basis's interest, and `risk_free_rise` without its spread. Each has a twin that
    is net of the insured share. Only the people whose reserve rises count, as in Solvency II.
    """
    basis = points.described.basis
    found = points.rises(shock, basis)
    if (found[0] < -ROUNDING * found[0].max()).any():
        # Whether a person's reserve rises may depend on policies that are not among the points.
        points = points.with_others_of_their_lives(policies, epv)
        found = points.rises(shock, basis)
    risk_free = replace(basis, curve=basis.risk_free)
    by_curve = {
        "": found,
        "risk_free_": found if risk_free.curve == basis.curve else points.rises(shock, risk_free),
    }

    chosen, weight = policies[points.points["row"]], points.points["weight"].to_numpy()
    alone = pl.when(pl.col("life_id").is_null()).then(pl.int_range(pl.len()))
    person = numbered(chosen.select("life_id", alone=alone), chosen.height)[1].to_numpy()
    insured = chosen.select(INSURED_SHARE).to_numpy()

    def of_those_who_rise(by_point: Floats) -> Floats:
        by_person = np.zeros_like(by_point)
        np.add.at(by_person, person, by_point)
        return np.asarray(np.einsum("py,p->y", by_point * (by_person[person] > 0), weight))

    columns = {}
    for curve, (reserve, benefits) in by_curve.items():
        columns[f"{curve}rise"] = of_those_who_rise(reserve)
        columns[f"net_{curve}rise"] = of_those_who_rise(reserve - insured * benefits)
    return pl.DataFrame(columns).with_row_index("year").cast({"year": pl.Int64})


def run_off(years: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """From each `year`'s `present_value` and `rises`, in order."""
    to_come = pl.col("present_value").cum_sum(reverse=True)
    v, risk_free = (discount(curve, _YEAR * YEAR) for curve in (basis.curve, basis.risk_free))
    rows = years.select(
        _YEAR,
        reserve=to_come / v,
        longevity_capital=pl.col("rise") / v,
        risk_free_capital=pl.col("risk_free_rise") / risk_free,
        net_longevity_capital=pl.col("net_rise") / v,
        net_risk_free_capital=pl.col("net_risk_free_rise") / risk_free,
    )
    return rows.filter((pl.col("reserve") > 0) | (_YEAR == 0))


def risk_margin(years: pl.DataFrame, held: str, basis: Basis, capital: Capital) -> float:
    """Of the capital in the column `held`. Each year's cost is paid at its end."""
    taper = (capital.taper ** _YEAR.cast(pl.Float64)).clip(lower_bound=capital.taper_floor)
    costs = years.select(taper * pl.col(held) * discount(basis.risk_free, (_YEAR + 1) * YEAR))
    return capital.cost_of_capital * float(costs.to_series().sum())


def confidence(
    fund: float, reserve: float, deviation: float, quantiles: pl.DataFrame
) -> tuple[str | None, float | None]:
    """The widest method, and the chance by it that a fund is enough, if the funds were computed.

    `quantiles` is `total_distribution`. Between its rows and beyond them, the total is taken to be
    linear in the normal score.
    """
    methods = quantiles.partition_by("method", as_dict=True)
    if not methods:
        return None, None
    if not deviation:
        return "normal", float(fund >= reserve)
    (method,), rows = max(methods.items(), key=lambda item: np.std(item[1]["total"].to_numpy()))
    totals = rows["total"].to_numpy()
    scores = np.array([NormalDist().inv_cdf(level) for level in rows["probability"]])
    beyond = fund - np.clip(fund, totals[0], totals[-1])
    score = np.interp(fund, totals, scores) + beyond * np.ptp(scores) / (
        np.ptp(totals) or deviation
    )
    return method, NormalDist().cdf(score)
