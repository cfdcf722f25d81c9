"""The one pass over a partition. It gives each policy's figures, and the small projection that the
later steps read in place of the policies."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.basis import MAIN
from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.own_columns import named
from dewitt.schemas.policies import COUNT
from dewitt.schemas.results import BASIS_VALUES, POLICIES, POLICY_VALUES
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds.common_risks import measured_factors
from dewitt.transforms.portfolio.projection import model_points
from dewitt.transforms.portfolio.projection.projection import project
from dewitt.transforms.portfolio.projection.scenarios import ONE_BASIS_POINT, with_multiplier
from dewitt.transforms.portfolio.sql.queries import numbered, segment_values
from dewitt.transforms.portfolio.valuing.profile import profile
from dewitt.transforms.portfolio.valuing.values import Described, batches, shared_batches
from dewitt.transforms.threads import WORKERS, in_threads

# With more groups than this, each is kept within a batch, so that it is summed only once.
MANY_GROUPS = 50
Frames = dict[str, pl.DataFrame]


def value_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    config, policies, bases = (
        valuation.config,
        valuation.partition(POLICIES, number),
        valuation.bases(),
    )
    segments = segment_values(policies, config.segments)
    (keys, groups), uses = numbered(segments, policies.height), _uses_of_scenarios(config)
    order = groups.arg_sort() if keys.height > MANY_GROUPS and _is_projected(config) else None

    def value_batch(rows: slice) -> tuple[Frames, Frames]:
        taken = rows if order is None else order[rows]
        some, among = policies[taken], groups[taken]
        described = Described(some, bases[MAIN], valuation.day, among)
        figures = {MAIN: described.figures(config.quantiles)}
        for name in config.bases:
            figures[name] = Described(some, bases[name], valuation.day).figures(moments_only=True)
        epv = figures[MAIN]["epv"]
        return figures, project(described, epv, among, list(uses)) if _is_projected(config) else {}

    # A book of few partitions would otherwise leave cores idle.
    in_order = policies if order is None else policies[order]
    parts = (shared_batches if order is None else batches)(in_order, *bases.values())
    done = list(in_threads(value_batch, parts, WORKERS // len(valuation.partitions())))
    figures, sums = (
        {name: pl.concat(part[name] for part in each) for name in each[0]}
        for each in zip(*done, strict=True)
    )
    if order is not None:
        as_read = order.arg_sort()
        figures = {name: rows[as_read] for name, rows in figures.items()}
    _write_figures(valuation, scratch, number, policies, figures)
    projection = defaultdict[str, list[pl.DataFrame]](list)
    for name, rows in (
        *_by_use(sums, uses),
        *_of_model_points(valuation, policies, figures[MAIN], groups),
    ):
        projection[name].append(
            rows.with_columns(*keys[rows["group"]] if keys.width and "group" in rows else ())
        )
    for name, frames in projection.items():
        scratch.write(name, number, pl.concat(frames, how="diagonal_relaxed"))


def _is_projected(config: Config) -> bool:
    return bool({"fund", "cash_flows", "sensitivities"} & set(config.analyses) or config.capital)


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
        uses[scenario.model_copy(update={"name": ""})].append((sums, label))
    return uses


def _by_use(
    sums: Frames, uses: dict[Scenario, list[tuple[str, str | float]]]
) -> Iterator[tuple[str, pl.DataFrame]]:
    for at, served in enumerate(uses.values()):
        rows = sums["scenarios"].filter(scenario=at).drop("scenario")
        for name, label in served:
            yield (
                name,
                rows.with_columns(
                    pl.lit(label).alias("point" if name == "factors" else "scenario")
                ),
            )
    for name, rows in sums.items():
        if name == "months":
            rows = rows.with_columns(
                month=pl.date(pl.col("month") // 12, pl.col("month") % 12 + 1, 1)
            )
        if name != "scenarios":
            yield name, rows


def _of_model_points(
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
    if config.capital:
        yield "years", points.shocks(config.capital)
    if funds and (trend := valuation.trend()):
        yield from (("gradients", points.gradients(trend)), ("model_points", chosen))


def _write_figures(
    valuation: Valuation, scratch: Scratch, number: int, policies: pl.DataFrame, figures: Frames
) -> None:
    config, part = valuation.config, Path(valuation.files(POLICIES)[number]).stem
    carried = (named(name, policies.columns) for name in config.policies.carried)
    values = policies.select(
        *dict.fromkeys(("policy_id", "life_id", "annual_amount", "sex", "count", *carried))
    )
    *slices, in_force = profile(policies, figures[MAIN]["epv"], valuation.day)
    valuation.lake.write(
        POLICY_VALUES, valuation.day, values.with_columns(*figures[MAIN], *slices), part
    )
    keys = policies.select(
        "life_id",
        COUNT,
        pl.col("annual_amount") * COUNT,
        in_force,
        *segment_values(policies, config.segments),
    )
    by_basis = []
    for at, (name, rows) in enumerate(figures.items()):
        costs = {c: pl.col(c) if c in rows else pl.lit(0.0) for c in ("expenses", "service_cost")}
        rows = rows.select("epv", "variance", "std_dev", **costs)
        scratch.write(f"values_{at}", number, keys.hstack(rows))
        by_basis.append(
            rows.drop("std_dev").with_columns(policies["policy_id"], basis=pl.lit(name))
        )
    if config.bases:
        valuation.lake.write(BASIS_VALUES, valuation.day, pl.concat(by_basis[1:]), part)
