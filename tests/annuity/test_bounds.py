"""The kernel's arrays are sized for a batch, so they are tightest for a policy that is alone.

`make test-all` runs this file again with Numba checking every index.
"""

import books
import pensions
import polars as pl
import pytest
from pytest import approx

from dewitt._frames import validated
from dewitt.schemas.config import INFLATION_SCENARIOS, STANDARD_SCENARIOS
from dewitt.transforms import annuity as engine
from dewitt.transforms.portfolio.projection.projection import components_of, project
from dewitt.transforms.portfolio.valuing.values import PolicyBatch


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", [books, pensions])
def test_every_question_of_each_policy_alone(kind, seed):
    assumptions = kind.random_assumptions(seed)
    basis, day = kind.as_basis(assumptions), assumptions.day
    policies = kind.random_book(seed + 50, day, 22)
    rows = validated(books.as_frame(policies), basis, day)
    for at, policy in enumerate(policies):
        described = PolicyBatch(rows[at], basis, day)
        epv, batch = described.figures([0.1, 0.9])["epv"], described.benefits
        group = pl.zeros(1, pl.UInt32, eager=True)
        sums = project(
            described,
            components_of(described, epv, group),
            STANDARD_SCENARIOS + INFLATION_SCENARIOS,
        )
        assert sums["scenarios"]["reserve"].is_finite().all(), policy
        lower = batch.survival.stressed(basis, 0.8)
        for by_age in (False, True):
            assert abs(engine.rises(batch, lower, by_age=by_age)).max() < float("inf"), policy
        (outcomes,) = engine.distributions(batch)
        mean = outcomes.values @ outcomes.probabilities * described.sizes[0]
        assert mean == approx(epv[0], rel=1e-3, abs=1e-9), policy
