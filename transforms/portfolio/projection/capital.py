"""The run-off of the reserve and of the capital for longevity, and the risk margin."""

from statistics import NormalDist

import numpy as np
import polars as pl

from dewitt.schemas.basis import Curve
from dewitt.schemas.config import Capital
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount


def run_off(years: pl.DataFrame, curve: Curve) -> pl.DataFrame:
    """From each `year`'s `present_value` and `rise`, in order."""
    to_come, v = (
        pl.col("present_value").cum_sum(reverse=True),
        discount(curve, pl.col("year") * YEAR),
    )
    rows = years.select("year", reserve=to_come / v, longevity_capital=pl.col("rise") / v)
    return rows.filter((pl.col("reserve") > 0) | (pl.col("year") == 0))


def risk_margin(years: pl.DataFrame, curve: Curve, capital: Capital) -> float:
    """Each year's cost of capital is paid at its end."""
    year = pl.col("year")
    taper = (capital.taper ** year.cast(pl.Float64)).clip(lower_bound=capital.taper_floor)
    costs = years.select(taper * pl.col("longevity_capital") * discount(curve, (year + 1) * YEAR))
    return capital.cost_of_capital * float(costs.to_series().sum())


def confidence(
    fund: float, reserve: float, deviation: float, quantiles: pl.DataFrame
) -> tuple[str, float]:
    """The widest method, and the chance by it that a fund is enough.

    `quantiles` is `total_distribution`. Between its rows and beyond them, the total is taken to be
    linear in the normal score.
    """
    methods = quantiles.partition_by("method", as_dict=True)
    if not methods or not deviation:
        return "normal", NormalDist(reserve, deviation).cdf(fund) if deviation else float(
            fund >= reserve
        )
    (method,), rows = max(methods.items(), key=lambda item: np.std(item[1]["total"].to_numpy()))
    totals = rows["total"].to_numpy()
    scores = np.array([NormalDist().inv_cdf(level) for level in rows["probability"]])
    beyond = fund - np.clip(fund, totals[0], totals[-1])
    score = np.interp(fund, totals, scores) + beyond * np.ptp(scores) / (
        np.ptp(totals) or deviation
    )
    return method, NormalDist().cdf(score)
