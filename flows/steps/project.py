"""What the analyses of a basis need from the one pass over a partition, as partial sums."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.policies import COUNT, INSURED_SHARE
from dewitt.transforms.assumptions.markets import Paths
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds.common_risks import measured_factors
from dewitt.transforms.portfolio.funds.market_risk import MEASURED_SHIFTS
from dewitt.transforms.portfolio.markets.liabilities import values_on
from dewitt.transforms.portfolio.projection import capital, model_points
from dewitt.transforms.portfolio.projection.projection import parts_of, project
from dewitt.transforms.portfolio.projection.scenarios import ONE_BASIS_POINT, with_multiplier
from dewitt.transforms.portfolio.valuing.values import Described

Frames = dict[str, pl.DataFrame]


def is_projected(config: Config) -> bool:
    asked = {"fund", "cash_flows", "sensitivities"} & set(config.analyses)
    return bool(asked or config.capital or config.assets or config.markets)


def projection_of(
    valuation: Valuation,
    policies: pl.DataFrame,
    described: Described,
    epv: pl.Series,
    groups: pl.Series,
    paths: dict[str, Paths],
) -> Frames:
    """Of a batch. Its insured part is projected too, as a book with no expenses."""
    sums = dict(_projected(valuation, described, epv, groups, paths))
    if (insured := policies.filter(INSURED_SHARE > 0)).height:
        basis, none = replace(described.basis, expenses=()), groups[: insured.height] * 0
        part = Described(insured.with_columns(COUNT * INSURED_SHARE), basis, valuation.day)
        sums |= {
            f"insured_{name}": rows for name, rows in _projected(valuation, part, none, none, paths)
        }
    return sums


def _projected(
    valuation: Valuation,
    described: Described,
    epv: pl.Series,
    groups: pl.Series,
    paths: dict[str, Paths],
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Partial sums, under the names by which later steps ask for them."""
    config, parts = valuation.config, list(parts_of(described, epv, groups))
    uses = _uses_of_scenarios(config)
    yield from _by_use(
        project(described, parts, list(uses), bool(config.assets or config.markets)), uses
    )
    yield from values_on(parts, described.basis, paths).items() if paths else ()


def _uses_of_scenarios(config: Config) -> dict[Scenario, list[tuple[str, str | float]]]:
    """Each change of assumptions once, with the sums that it serves and its name in them."""
    asked: list[tuple[Scenario, str, str | float]] = []
    if "sensitivities" in config.analyses:
        asked += [(scenario, "scenarios", scenario.name) for scenario in config.all_scenarios]
    if "cash_flows" in config.analyses and config.inflation:
        asked.append((ONE_BASIS_POINT, "inflated", ONE_BASIS_POINT.name))
    for factor in measured_factors(config.systematic_sigma) if "fund" in config.analyses else ():
        asked.append((Scenario(name="Z", mortality_multiplier=factor), "factors", factor))
    uses = defaultdict(list)
    for scenario, sums, label in asked:
        # A scenario's own curve is found by its name.
        uses[scenario.model_copy(update={"name": scenario.name * bool(scenario.curve)})].append(
            (sums, label)
        )
    return uses


def _by_use(
    sums: Frames, uses: dict[Scenario, list[tuple[str, str | float]]]
) -> Iterator[tuple[str, pl.DataFrame]]:
    served = defaultdict[str, list[pl.DataFrame]](list)
    for at, labels in enumerate(uses.values()):
        rows = sums["scenarios"].filter(scenario=at).drop("scenario")
        for name, label in labels:
            column = pl.lit(label).alias("point" if name == "factors" else "scenario")
            served[name].append(rows.with_columns(column, variance=0.0))
    yield from ((name, pl.concat(frames)) for name, frames in served.items())
    for name, rows in sums.items():
        if name == "months":
            rows = rows.with_columns(
                month=pl.date(pl.col("month") // 12, pl.col("month") % 12 + 1, 1)
            )
        if name != "scenarios":
            yield name, rows


def of_model_points(
    valuation: Valuation, policies: pl.DataFrame, figures: pl.DataFrame, groups: pl.Series
) -> Iterator[tuple[str, pl.DataFrame]]:
    config, basis, funds = valuation.config, valuation.basis(), "fund" in valuation.config.analyses
    if not (funds or config.capital):
        return
    chosen = model_points.choose(figures, groups)
    points = model_points.ModelPoints.of(policies, chosen, basis, valuation.day)
    for factor in measured_factors(config.systematic_sigma) if funds else ():
        moments = points.moments(with_multiplier(points.described.benefits.payments, factor), basis)
        yield "factors", moments.drop("epv").with_columns(point=factor)
    for shift in MEASURED_SHIFTS if funds and config.markets else ():
        shifted = replace(basis, curve=basis.curve.shifted(shift))
        yield (
            "shifts",
            points.moments(points.described.benefits.payments, shifted).with_columns(point=shift),
        )
    if config.capital:
        yield (
            "years",
            capital.rises(policies, points, figures["epv"], config.capital.longevity_shock),
        )
    if funds and (trend := valuation.trend()):
        yield from (("gradients", points.gradients(trend)), ("model_points", chosen))
