"""The fund that is enough with a given probability, by each method."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from statistics import NormalDist

import numpy as np
import polars as pl

from dewitt.schemas.columns import WHOLE_BOOK
from dewitt.schemas.policies import INSURED_SHARE
from dewitt.schemas.results import POLICIES
from dewitt.transforms.annuity import Distribution
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.threads import in_threads

from .common_risks import CommonRisk, Key
from .convolution import (
    COARSE,
    FINE,
    Mixture,
)
from .market_risk import MarketRisk
from .totals import MANY_VALUES, Distributions, Total, batches, holders_of, total_of

# The probabilities at which the whole book's distribution is recorded.
RECORDED = np.array([NormalDist().cdf(z) for z in np.linspace(-3.2, 3.2, 65)])


def funds(
    valuation: Valuation,
    totals: pl.DataFrame,
    risks: Mapping[str, CommonRisk],
    markets: MarketRisk | None,
) -> pl.DataFrame:
    """The rows of `fund_requirements` for each row of `totals`, with a method for each common risk,
    and two for any markets. The whole book also gets the `RECORDED` levels, marked as not `asked`.
    """
    (lives, groups), sizes = holders_of(valuation), Counter(totals["segment"])
    described = [
        total_of(
            row,
            {name: column[groups[row["segment"], row["value"]]] for name, column in lives.items()},
            COARSE if sizes[row["segment"]] > MANY_VALUES else FINE,
        )
        for row in totals.iter_rows(named=True)
    ]
    distributions = Distributions(valuation, described)
    work = partial(_rows, distributions, risks, markets, valuation.config.levels)
    rows = list(chain.from_iterable(in_threads(work, batches(described))))
    names = ["segment", "value", "method", "confidence", "fund", "margin", "tail_mean", "asked"]
    return pl.DataFrame(rows, names, orient="row")


def adequacy(
    valuation: Valuation, reserve: float, risks: Mapping[str, CommonRisk], markets: MarketRisk
) -> pl.DataFrame:
    """The rows of that table. The `risks` are those of the uninsured part of the book."""
    lives, _ = holders_of(valuation)
    kept = 1 - valuation.scan(POLICIES).select(INSURED_SHARE).collect().to_series().to_numpy()
    lives |= {name: lives[name] * kept for name in ("epv", "std_dev")}
    deviation = float((np.bincount(lives["holder"], lives["std_dev"]) ** 2).sum() ** 0.5)
    row = {"segment": WHOLE_BOOK, "value": WHOLE_BOOK, "reserve": reserve, "std_dev": deviation}
    total, levels = total_of(row, lives, FINE), np.array(valuation.config.levels)
    total = replace(
        total, policies=[[(at, f * kept[at]) for at, f in held] for held in total.policies]
    )
    (mixtures,) = _mixtures(Distributions(valuation, [total]), risks, [total])
    shortfall = _with_all_risks(total, mixtures, risks, markets, net=True)
    # Assets that match exactly differ from the reserve by rounding.
    (enough,) = shortfall.chance_within(np.array([1e-9 * reserve])).clip(0, 1)
    return pl.DataFrame(
        {"confidence": levels, "top_up": shortfall.quantiles(levels), "probability": enough}
    )


def _mixtures(
    distributions: Distributions, risks: Mapping[str, CommonRisk], totals: list[Total]
) -> Iterator[dict[str, Mixture]]:
    """For each total, its departure from the reserve by `exact` and with each common risk."""
    uncertain = [total for total in totals if total.deviation]
    usual = distributions.of(uncertain)
    given = {
        method: {
            z: distributions.of([t for t in uncertain if t.is_convolved_again(risk)], risk, z)
            if z
            else usual
            for z in risk.points
        }
        for method, risk in risks.items()
    }
    for total in totals:
        exact = Mixture(usual.get(total.key, Distribution(np.zeros(1), np.ones(1))))
        yield {"exact": exact} | {
            method: _with_common_risk(total, risk, given[method]) if total.deviation else exact
            for method, risk in risks.items()
        }


def _with_all_risks(
    total: Total,
    mixtures: Mapping[str, Mixture],
    risks: Mapping[str, CommonRisk],
    markets: MarketRisk,
    net: bool = False,
) -> Mixture:
    """With few lives, the level of mortality is in the lives' own distribution already."""
    is_mixed = len(mixtures["systematic"].weights) == 1
    effects = [
        r.effects[total.key]
        for method, r in risks.items()
        if method != "systematic" or not is_mixed
    ]
    return markets.mixture(total.key, total.reserve, mixtures["systematic"].base, effects, net)


def _rows(
    distributions: Distributions,
    risks: Mapping[str, CommonRisk],
    markets: MarketRisk | None,
    asked: list[float],
    totals: list[Total],
) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for total, mixtures in zip(totals, _mixtures(distributions, risks, totals), strict=True):
        levels = np.array([*asked, *(RECORDED if total.key[0] == WHOLE_BOOK else ())])
        z = np.array(list(map(NormalDist().inv_cdf, levels)))
        tail = np.array(list(map(NormalDist().pdf, z))) / (1 - levels)
        found = {"normal": total.reserve + total.deviation * np.array([z, tail])}
        wholes = {m: replace(own, shifts=own.shifts + total.reserve) for m, own in mixtures.items()}
        if markets:
            wholes["market"] = markets.mixture(total.key, total.reserve, mixtures["exact"].base, ())
            wholes["all"] = _with_all_risks(total, mixtures, risks, markets)
        for method, whole in wholes.items():
            fund = whole.quantiles(levels)
            found[method] = np.array([fund, whole.tail_means(levels, fund)]).clip(0)
        rows += [
            (
                *total.key,
                method,
                level,
                fund[at],
                fund[at] - total.reserve,
                tails[at],
                at < len(asked),
            )
            for method, (fund, tails) in found.items()
            for at, level in enumerate(levels)
        ]
    return rows


def _with_common_risk(
    total: Total, risk: CommonRisk, given_z: Mapping[float, Mapping[Key, Distribution]]
) -> Mixture:
    """The total's departure when Z is random too: a mixture of its distributions given Z."""
    base, effect = given_z[0][total.key], risk.effects[total.key]
    if total.has_few_lives(risk):
        parts = [
            given_z[z].get(total.key)
            or Distribution(base.values * effect.deviation_ratio(z), base.probabilities)
            for z in risk.points
        ]
        given = list(zip(parts, risk.points, risk.points.values(), strict=True))
        values = np.concatenate([part.values + effect.reserve_change(z) for part, z, _ in given])
        chances = np.concatenate([part.probabilities * weight for part, _, weight in given])
        return Mixture(Distribution(values, chances).in_order())
    if not effect.slope:
        return Mixture(base)
    # Many lives: Z shifts and stretches one shape.
    z = np.linspace(-5.5, 5.5, 4401)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    return Mixture(
        base, effect.reserve_change(z), np.maximum(effect.deviation_ratio(z), 0.01), weights
    )
