"""The one pass over a partition. It gives each policy's figures, and the small projection that the
later steps read in place of the policies."""

from collections import defaultdict
from pathlib import Path

import polars as pl

from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.basis import MAIN
from dewitt.schemas.policies import COUNT, INSURED_SHARE
from dewitt.schemas.results import BASIS_VALUES, FIGURES_BY_BASIS, POLICIES, POLICY_VALUES
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.markets.liabilities import paths_wanted
from dewitt.transforms.portfolio.sql.queries import numbered, segment_values
from dewitt.transforms.portfolio.valuing.profile import profile
from dewitt.transforms.portfolio.valuing.values import Described, batches, shared_batches
from dewitt.transforms.threads import WORKERS, in_threads

from .project import Frames, is_projected, of_model_points, projection_of

# With more groups than this, each is kept within a batch, so that it is summed only once.
MANY_GROUPS = 50


def value_partition(valuation: Valuation, scratch: Scratch, number: int) -> None:
    policies, part = (
        valuation.partition(POLICIES, number),
        Path(valuation.files(POLICIES)[number]).stem,
    )
    segments = segment_values(policies, valuation.config.segments)
    (keys, groups), by_basis, main = numbered(segments, policies.height), [], pl.DataFrame()
    for each in valuation.each_basis():
        figures, sums = _figures_and_sums(each, policies, groups)
        if each.name == MAIN:
            main, in_force = _with_profile(each, policies, figures)
            valuation.lake.write(POLICY_VALUES, valuation.day, main, part)
            totalled = policies.select(
                "life_id", COUNT, pl.col("annual_amount") * COUNT, in_force, *segments
            )
        own = figures.select(
            pl.coalesce(f"^{name}$", 0.0).alias(name) for name in (*FIGURES_BY_BASIS, "std_dev")
        )
        by_basis.append(
            own.drop("std_dev").with_columns(policies["policy_id"], basis=pl.lit(each.name))
        )
        found = defaultdict[str, list[pl.DataFrame]](list, values=[totalled.hstack(own)])
        if policies["insured_share"].max():
            found["funding"].append(policies.select(insured=INSURED_SHARE * own["epv"]))
        # Every basis takes the main one's lifetimes, by which model points are put in order.
        for name, rows in (
            *sums.items(),
            *of_model_points(each, policies, main.with_columns(*own), groups),
        ):
            found[name].append(
                rows.with_columns(*keys[rows["group"]] if keys.width and "group" in rows else ())
            )
        for name, frames in found.items():
            scratch.of(each).write(name, number, pl.concat(frames, how="diagonal_relaxed"))
    if by_basis[1:]:
        valuation.lake.write(BASIS_VALUES, valuation.day, pl.concat(by_basis[1:]), part)


def _figures_and_sums(
    valuation: Valuation, policies: pl.DataFrame, groups: pl.Series
) -> tuple[pl.DataFrame, Frames]:
    config, basis, paths = valuation.config, valuation.basis(), paths_wanted(valuation)
    projected, is_main = is_projected(config), valuation.name == MAIN
    order = groups.arg_sort() if projected and groups.n_unique() > MANY_GROUPS else None

    def value_batch(rows: slice) -> tuple[pl.DataFrame, Frames]:
        taken = rows if order is None else order[rows]
        some, among = policies[taken], groups[taken]
        described = Described(some, basis, valuation.day, among if projected else None)
        figures = described.figures(config.quantiles if is_main else (), moments_only=not is_main)
        if not projected:
            return figures, {}
        return figures, projection_of(valuation, some, described, figures["epv"], among, paths)

    parts = (
        shared_batches(policies, basis, valuation.day)
        if order is None
        else batches(policies[order], basis)
    )
    # A book of few partitions would otherwise leave cores idle.
    done = list(in_threads(value_batch, parts, WORKERS // len(valuation.partitions())))
    figures, names = (
        pl.concat(rows for rows, _ in done),
        dict.fromkeys(n for _, s in done for n in s),
    )
    sums = {name: pl.concat(each[name] for _, each in done if name in each) for name in names}
    return figures if order is None else figures[order.arg_sort()], sums


def _with_profile(
    valuation: Valuation, policies: pl.DataFrame, figures: pl.DataFrame
) -> tuple[pl.DataFrame, pl.Series]:
    """The rows of `policy_values`, and each one's amount in force."""
    carried = valuation.config.policies.carried
    names = dict.fromkeys(("policy_id", "life_id", "annual_amount", "sex", "count", *carried))
    *slices, in_force = profile(policies, figures["epv"], valuation.day)
    # The user's own `status` or `age_band` is shown in place of ours.
    slices = [column for column in slices if column.name not in carried]
    return policies.select(*names).with_columns(*figures, *slices), in_force
