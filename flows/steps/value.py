"""The one pass over a partition. It gives each policy's figures, and the small projection that the
later steps read in place of the policies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.basis import MAIN
from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.own_columns import named
from dewitt.schemas.policies import COUNT, INSURED_SHARE
from dewitt.schemas.results import BASIS_VALUES, POLICIES, POLICY_VALUES
from dewitt.transforms.assumptions.markets import Paths
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.funds.common_risks import measured_factors
from dewitt.transforms.portfolio.funds.market_risk import MEASURED_SHIFTS
from dewitt.transforms.portfolio.markets.liabilities import paths_wanted, values_on
from dewitt.transforms.portfolio.projection import model_points
from dewitt.transforms.portfolio.projection.projection import parts_of, project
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
    (keys, groups), paths = numbered(segments, policies.height), paths_wanted(valuation)
    order = groups.arg_sort() if keys.height > MANY_GROUPS and _is_projected(config) else None

    def value_batch(rows: slice) -> tuple[Frames, Frames]:
        taken = rows if order is None else order[rows]
        some, among = policies[taken], groups[taken]
        described = Described(some, bases[MAIN], valuation.day, among)
        figures = {MAIN: described.figures(config.quantiles)}
        for name in config.bases:
            figures[name] = Described(some, bases[name], valuation.day).figures(moments_only=True)
        if not _is_projected(config):
            return figures, {}
        sums = dict(_projected(valuation, described, figures[MAIN]["epv"], among, paths))
        if (insured := some.filter(INSURED_SHARE > 0)).height:
            # It is projected as a book of its own, which has no expenses.
            insured, group = (
                insured.with_columns(COUNT * INSURED_SHARE),
                among[: insured.height] * 0,
            )
            part = Described(insured, replace(bases[MAIN], expenses=()), valuation.day)
            sums |= {f"insured_{n}": s for n, s in _projected(valuation, part, group, group, paths)}
        return figures, sums

    # A book of few partitions would otherwise leave cores idle.
    in_order = policies if order is None else policies[order]
    parts = (shared_batches if order is None else batches)(in_order, *bases.values())
    done = list(in_threads(value_batch, parts, WORKERS // len(valuation.partitions())))
    figures, sums = map(_joined, zip(*done, strict=True))
    if order is not None:
        as_read = order.arg_sort()
        figures = {name: rows[as_read] for name, rows in figures.items()}
    _write_figures(valuation, scratch, number, policies, figures)
    projection = defaultdict[str, list[pl.DataFrame]](list)
    for name, rows in (
        *sums.items(),
        *_of_model_points(valuation, policies, figures[MAIN], groups),
    ):
        projection[name].append(
            rows.with_columns(*keys[rows["group"]] if keys.width and "group" in rows else ())
        )
    for name, frames in projection.items():
        scratch.write(name, number, pl.concat(frames, how="diagonal_relaxed"))


def _joined(parts: Sequence[Frames]) -> Frames:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pl.concat(part[name] for part in parts if name in part) for name in names}


def _is_projected(config: Config) -> bool:
    asked = {"fund", "cash_flows", "sensitivities"} & set(config.analyses)
    return bool(asked or config.capital or config.assets or config.markets)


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
    for shift in MEASURED_SHIFTS if funds and config.markets else ():
        shifted = replace(basis, curve=basis.curve.shifted(shift))
        yield (
            "shifts",
            points.moments(points.described.benefits.payments, shifted).with_columns(point=shift),
        )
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
        if policies["insured_share"].max():
            scratch.write(
                f"funding_{at}", number, policies.select(insured=INSURED_SHARE * rows["epv"])
            )
        by_basis.append(
            rows.drop("std_dev").with_columns(policies["policy_id"], basis=pl.lit(name))
        )
    if config.bases:
        valuation.lake.write(BASIS_VALUES, valuation.day, pl.concat(by_basis[1:]), part)
