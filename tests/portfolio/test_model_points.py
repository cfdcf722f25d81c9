"""What is measured on model points, against the same measured on every policy."""

import numpy as np
import polars as pl
import pytest
from bases import DAY
from pytest import approx

import dewitt
from dewitt._frames import validated
from dewitt.transforms import sample
from dewitt.transforms.portfolio.projection import model_points
from dewitt.transforms.portfolio.projection.scenarios import with_multiplier
from dewitt.transforms.portfolio.valuing.values import value_policies


@pytest.fixture(scope="module")
def measured():
    basis = dewitt.basis("iam2012_male", 0.04)
    book = validated(sample.synthetic_book(20_000, DAY), basis, DAY)
    figures, groups = value_policies(book, basis, DAY), pl.zeros(book.height, pl.UInt32, eager=True)
    every = figures.select("epv", row=pl.int_range(pl.len()), group=groups, weight=1.0)
    chosen = model_points.choose(figures, groups)
    assert chosen.height <= model_points.POINTS
    return [model_points.ModelPoints.of(book, rows, basis, DAY) for rows in (chosen, every)]


def test_they_keep_the_reserve(measured):
    some, every = (rows.points["epv"].dot(rows.points["weight"]) for rows in measured)
    assert some == approx(every, rel=1e-9)


def test_they_give_the_capital_to_one_per_cent(measured):
    some, every = (
        rows.points["weight"].to_numpy() @ rows.rises(0.2, rows.described.basis)[0][:, :80]
        for rows in measured
    )
    assert np.abs(some - every).max() < 0.01 * every[0]


def test_they_give_the_change_in_the_variance(measured):
    def ratio(rows):
        payments, basis = rows.described.benefits.payments, rows.described.basis
        lower, usual = (rows.moments(with_multiplier(payments, m), basis) for m in (0.8, 1.0))
        return (lower["variance"] / usual["variance"]).item()

    assert ratio(measured[0]) == approx(ratio(measured[1]), abs=0.01)
