"""Benefits add up: each is described with no knowledge of the others."""

from types import SimpleNamespace

import books
import pensions
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import dewitt
from dewitt.transforms.benefits import description
from dewitt.transforms.benefits.payments import LumpSum, Stream

ALWAYS, OUTSTANDING = pl.lit(True), pl.col("outstanding")


def include(monkeypatch, add):
    monkeypatch.setattr(description, "BENEFITS", (SimpleNamespace(add=add), *description.BENEFITS))


@pytest.fixture(params=[0, 1], ids=["usual", "widowed"])
def valued(request):
    assumptions = pensions.random_assumptions(request.param)
    book = books.as_frame(pensions.random_book(request.param, assumptions.day, 200))
    return lambda: dewitt.value(
        book, pensions.as_basis(assumptions), assumptions.day, [0.1, 0.95], accept=True
    )


def assert_unchanged(after, before):
    """A couple's quantile is searched for, and so is the same only to its stated accuracy."""
    quantiles = ["median", "quantile_10", "quantile_95"]
    assert_frame_equal(after.drop(quantiles), before.drop(quantiles), rel_tol=1e-9, abs_tol=1e-4)
    allowed = before["epv"] * (1e-9 + 1e-3 * before["life_expectancy_2"].is_not_null()) + 1e-9
    for name in quantiles:
        assert ((after[name] - before[name]).abs() <= allowed).all(), name


def test_a_benefit_worth_nothing_changes_no_figure(monkeypatch, valued):
    def add(contract):
        for name, size in (("given", 0.25), ("taken_back", -0.25)):
            shares = dict.fromkeys(("both", "first_only", "second_only"), pl.lit(size))
            stream = Stream(OUTSTANDING + 2, OUTSTANDING + 9, **shares)
            contract = contract.with_stream(name, ALWAYS, stream)
        month = pl.col("first_month")
        return contract.with_sum("nothing", ALWAYS, LumpSum(month, month + 40))

    before = valued()
    include(monkeypatch, add)
    assert_unchanged(valued(), before)


def test_the_order_of_the_benefits_changes_no_figure(monkeypatch, valued):
    before = valued()
    monkeypatch.setattr(description, "BENEFITS", description.BENEFITS[::-1])
    assert_unchanged(valued(), before)


@pytest.mark.parametrize("spouse", [{}, {"age_2": 62, "survivor_share": 0.5}])
def test_a_sum_on_survival_is_a_pure_endowment(monkeypatch, spouse):
    def add(contract):
        due = LumpSum(pl.lit(120), pl.lit(121), pl.lit(1000.0), on_survival=ALWAYS)
        return contract.with_sum("endowment", ALWAYS, due)

    include(monkeypatch, add)
    annuity = dewitt.Annuity(dewitt.basis("sult", 0.05), age=65, term_years=1, **spouse)
    # The Standard Ultimate Life Table gives 10E65 = 0.55305 at 5%.
    paid, epv = 1000 / 1.05**10, 553.05
    assert annuity.epv == approx(1 + epv, abs=0.005)
    assert annuity.variance == approx(epv * (paid - epv), rel=1e-4)
    assert annuity.median == approx(1 + paid)
