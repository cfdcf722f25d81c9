"""Why the reserve on one basis differs from that on another, a step at a time."""

from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.valuing.values import PolicyBatch, shared_batches
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.benefits import spouse_faults
from dewitt.transforms.validation.coverage import coverage_faults

# The parts of a basis that each step changes.
STEPS = {
    "interest": ("curve", "spread", "rate_column", "due_on_valuation_date"),
    "inflation": ("inflation",),
    "mortality": ("mortality", "age_basis", "fractional_ages"),
    "spouses": ("spouses", "first_life_only"),
    "options": ("commutation", "actives"),
    "benefits": ("increases", "derive"),
    "expenses": ("expenses",),
}


def steps_between(one: Valuation, other: Valuation) -> pl.DataFrame:
    """`step` and `amount`. A step is null if the basis at that point cannot value every life, as
    when its tables lack a spouse's age, and its effect is then in the next."""
    valuation, first, last = one.main, one.name, other.name
    basis, target = (replace(each.basis(), populations=()) for each in (one, other))
    # One may have an index for its expenses that the other lacks.
    target = replace(target, inflation={**basis.inflation, **target.inflation})
    reserve = _reserve(valuation, basis) or 0.0
    rows: list[tuple[str, float | None]] = [(first, reserve)]
    for step, parts in STEPS.items():
        before, basis = basis, replace(basis, **{part: getattr(target, part) for part in parts})
        unchanged = rows[-1][1] is not None and all(
            getattr(before, p) == getattr(basis, p) for p in parts
        )
        found = reserve if unchanged else _reserve(valuation, basis)
        rows.append((step, None if found is None else found - reserve))
        reserve = reserve if found is None else found
    return pl.DataFrame(
        [*rows, (last, reserve)], {"step": pl.String, "amount": pl.Float64}, orient="row"
    )


def _reserve(valuation: Valuation, basis: Basis) -> float | None:
    def of_partition(number: int) -> float | None:
        day = valuation.day
        policies = derived(valuation.partition(POLICIES, number), basis.derive, day)
        if any(check(policies, basis, day).height for check in (spouse_faults, coverage_faults)):
            return None
        described = (
            PolicyBatch(policies[rows], basis, day) for rows in shared_batches(policies, basis, day)
        )
        figures = pl.concat(each.figures(moments_only=True) for each in described)
        return float(figures.select(pl.col("^(epv|expenses)$")).to_numpy().sum())

    found = list(in_threads(of_partition, valuation.partitions()))
    return None if None in found else sum(filter(None, found))
