"""The one pass over a partition on one basis. It gives each policy's figures, and the small
projection that later steps read in place of the policies."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.policies import COUNT, INSURED_SHARE
from dewitt.schemas.results import FIGURES_BY_BASIS
from dewitt.transforms.assumptions.markets import Paths
from dewitt.transforms.assumptions.trend import Trend
from dewitt.transforms.benefits import payroll
from dewitt.transforms.portfolio.funds.common_risks import measured_factors
from dewitt.transforms.portfolio.funds.market_risk import MEASURED_SHIFTS
from dewitt.transforms.portfolio.ledger.owed import owed
from dewitt.transforms.portfolio.markets.liabilities import values_on
from dewitt.transforms.portfolio.projection import capital, model_points
from dewitt.transforms.portfolio.projection.projection import components_of, project
from dewitt.transforms.portfolio.projection.scenarios import ONE_BASIS_POINT, with_multiplier
from dewitt.transforms.portfolio.sql.queries import numbered, segment_values
from dewitt.transforms.threads import in_threads

from .profile import profile
from .values import PolicyBatch, batches, shared_batches

# With more groups than this, each is kept within a batch, so that it is summed only once.
MANY_GROUPS = 50


@dataclass(frozen=True)
class Partition:
    """Some policies, and all that is needed to value them. A named basis has the main one's
    `lifetimes`. `threads` may work on it at once."""

    policies: pl.DataFrame
    basis: Basis
    day: date
    config: Config
    paths: dict[str, Paths]
    trend: Trend | None
    lifetimes: pl.DataFrame | None
    threads: int


@dataclass(frozen=True)
class Projection:
    """Partial sums for each `group` of segment values. Those that nothing needs are empty."""

    # Expected payments, and their sensitivity to interest.
    months: pl.DataFrame = field(default_factory=pl.DataFrame)
    years: pl.DataFrame = field(default_factory=pl.DataFrame)
    risks: pl.DataFrame = field(default_factory=pl.DataFrame)
    key_terms: pl.DataFrame = field(default_factory=pl.DataFrame)
    # The reserve in each scenario, in each of those for the capital, and with
    # a basis point more inflation.
    scenarios: pl.DataFrame = field(default_factory=pl.DataFrame)
    shocks: pl.DataFrame = field(default_factory=pl.DataFrame)
    inflated: pl.DataFrame = field(default_factory=pl.DataFrame)
    # The reserve and its variance at each level of mortality, and at each shift of interest.
    factors: pl.DataFrame = field(default_factory=pl.DataFrame)
    shifts: pl.DataFrame = field(default_factory=pl.DataFrame)
    # The reserve on each path.
    market_paths: pl.DataFrame = field(default_factory=pl.DataFrame)
    inflation_terms: pl.DataFrame = field(default_factory=pl.DataFrame)
    # From model points: each year's capital, and the derivatives along the trend.
    capital: pl.DataFrame = field(default_factory=pl.DataFrame)
    gradients: pl.DataFrame = field(default_factory=pl.DataFrame)

    @classmethod
    def joined(cls, parts: Iterable["Projection"]) -> "Projection":
        parts = [cls(), *parts]
        frames = {each.name: [getattr(part, each.name) for part in parts] for each in fields(cls)}
        return cls(**{name: pl.concat(own, how="diagonal_relaxed") for name, own in frames.items()})

    def with_segments(self, keys: pl.DataFrame) -> "Projection":
        """`keys` has the segment values of each group."""
        grouped = {name: rows for name, rows in vars(self).items() if "group" in rows}
        return replace(self, **{name: with_keys(rows, keys) for name, rows in grouped.items()})


@dataclass(frozen=True)
class Valued:
    """`figures` are the rows to store, and `totalled` what the totals need of each policy. The
    `insured` part is projected as a book with no expenses."""

    figures: pl.DataFrame
    totalled: pl.DataFrame
    projection: Projection
    insured: Projection
    model_points: pl.DataFrame


def with_keys(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    return rows.hstack(keys[rows["group"]]) if keys.width else rows


def value_partition(partition: Partition) -> Valued:
    policies, config = partition.policies, partition.config
    segments = segment_values(policies, config.segments)
    keys, groups = numbered(segments, policies.height)
    figures, projection, insured = _in_batches(partition, groups)
    paid, figures = figures.select(payroll.COLUMNS), figures.drop(payroll.COLUMNS)
    own = figures.select(
        pl.coalesce(f"^{name}$", 0.0).alias(name) for name in (*FIGURES_BY_BASIS, "std_dev")
    )
    *labels, in_force = profile(policies, own["epv"], partition.day)
    totalled = policies.select(
        "life_id",
        COUNT,
        pl.col("annual_amount") * COUNT,
        in_force,
        *segments,
        *own,
        *paid,
        insured=INSURED_SHARE * own["epv"],
        owed=owed(policies, partition.basis, partition.day)["value"],
    )
    if partition.lifetimes is None:
        carried = config.policies.carried
        names = dict.fromkeys(("policy_id", "life_id", "annual_amount", "sex", "count", *carried))
        # The user's own `status` or `age_band` is shown in place of ours.
        labels = [column for column in labels if column.name not in carried]
        stored = policies.select(*names).with_columns(*figures, *labels)
    else:
        stored = own.select(FIGURES_BY_BASIS).with_columns(policies["policy_id"])
        figures = figures.with_columns(*partition.lifetimes)
    points = pl.DataFrame()
    if "fund" in config.analyses or config.capital:
        points = model_points.choose(figures, groups)
        projection = Projection.joined(
            [projection, _of_model_points(partition, points, own["epv"])]
        )
        points = with_keys(points, keys)
    return Valued(stored, totalled, projection.with_segments(keys), insured, points)


def _is_projected(config: Config) -> bool:
    asked = {"fund", "cash_flows", "sensitivities"} & set(config.analyses)
    return bool(asked or config.capital or config.assets or config.markets)


def _in_batches(
    partition: Partition, groups: pl.Series
) -> tuple[pl.DataFrame, Projection, Projection]:
    """The figures, and the projections of the book and of its insured part."""
    policies, basis, day = partition.policies, partition.basis, partition.day
    is_projected, is_main = _is_projected(partition.config), partition.lifetimes is None
    order = groups.arg_sort() if is_projected and groups.n_unique() > MANY_GROUPS else None

    def value_batch(rows: slice) -> tuple[pl.DataFrame, Projection, Projection]:
        taken = rows if order is None else order[rows]
        some, among = policies[taken], groups[taken]
        described = PolicyBatch(some, basis, day, among if is_projected else None)
        quantiles = partition.config.quantiles if is_main else ()
        figures = described.figures(quantiles, moments_only=not is_main)
        figures = figures.hstack(described.payrolls())
        if not is_projected:
            return figures, Projection(), Projection()
        whole, insured = _projected(partition, described, figures["epv"], among), Projection()
        if (covered := some.filter(INSURED_SHARE > 0)).height:
            covered, none = covered.with_columns(COUNT * INSURED_SHARE), among[: covered.height] * 0
            part = PolicyBatch(covered, replace(basis, expenses=()), day)
            insured = _projected(partition, part, none, none)
        return figures, whole, insured

    parts = (
        shared_batches(policies, basis, day)
        if order is None
        else batches(policies[order], basis, day)
    )
    figures, whole, insured = zip(*in_threads(value_batch, parts, partition.threads), strict=True)
    joined: pl.DataFrame = pl.concat(figures)
    in_order = joined if order is None else joined[order.arg_sort()]
    return in_order, Projection.joined(whole), Projection.joined(insured)


def _projected(
    partition: Partition, described: PolicyBatch, epv: pl.Series, groups: pl.Series
) -> Projection:
    config, parts = partition.config, list(components_of(described, epv, groups))
    uses = _uses_of_scenarios(config)
    sums = project(
        described,
        parts,
        [scenario for scenario, _ in uses],
        by_rule=bool(config.assets or config.markets),
    )
    stressed, served = sums.pop("scenarios"), defaultdict[str, list[pl.DataFrame]](list)
    for at, (_, labels) in enumerate(uses):
        rows = stressed.filter(scenario=at).drop("scenario")
        for use, label in labels:
            served[use].append(rows.with_columns(label, variance=0.0))
    sums |= {use: pl.concat(frames) for use, frames in served.items()}
    if partition.paths:
        sums |= values_on(parts, described.basis, partition.paths)
    return Projection(**sums)


def _uses_of_scenarios(config: Config) -> list[tuple[Scenario, list[tuple[str, pl.Expr]]]]:
    """Each change of assumptions once, with the sums that it serves and its label in them."""
    asked: list[tuple[Scenario, str, pl.Expr]] = []
    if "sensitivities" in config.analyses:
        asked += [(s, "scenarios", pl.lit(s.name).alias("scenario")) for s in config.all_scenarios]
    shocks = config.capital.scenarios if config.capital else []
    asked += [
        (s, "shocks", pl.lit(s.name).alias("scenario"))
        for s in config.all_scenarios
        if s.name in shocks
    ]
    if "cash_flows" in config.analyses and config.inflation and not config.interest.own_column:
        asked.append((ONE_BASIS_POINT, "inflated", pl.lit("").alias("scenario")))
    for factor in measured_factors(config.systematic_sigma) if "fund" in config.analyses else ():
        level = Scenario(name="Z", mortality_multiplier=factor)
        asked.append((level, "factors", pl.lit(factor).alias("point")))
    uses: dict[str, tuple[Scenario, list[tuple[str, pl.Expr]]]] = {}
    for scenario, use, label in asked:
        # A scenario's own curve is found by its name. Otherwise, names do not tell them apart.
        change = scenario if scenario.curve else scenario.model_copy(update={"name": ""})
        uses.setdefault(change.model_dump_json(), (change, []))[1].append((use, label))
    return list(uses.values())


def _of_model_points(partition: Partition, chosen: pl.DataFrame, epv: pl.Series) -> Projection:
    config, basis, policies = partition.config, partition.basis, partition.policies
    points = model_points.ModelPoints.of(policies, chosen, basis, partition.day)
    payments, found = points.described.benefits.payments, Projection()
    if config.capital:
        rises = capital.rises_by_year(policies, points, epv, config.capital.longevity_shock)
        found = replace(found, capital=rises)
    if "fund" not in config.analyses:
        return found
    variances = (
        points.moments(with_multiplier(payments, factor), basis).with_columns(point=factor)
        for factor in measured_factors(config.systematic_sigma)
    )
    found = replace(found, factors=pl.concat(variances).drop("epv"))
    if config.markets:
        shifted = {s: replace(basis, curve=basis.curve.shifted(s)) for s in MEASURED_SHIFTS}
        moments = (points.moments(payments, on).with_columns(point=s) for s, on in shifted.items())
        found = replace(found, shifts=pl.concat(moments))
    return replace(found, gradients=points.gradients(partition.trend)) if partition.trend else found
