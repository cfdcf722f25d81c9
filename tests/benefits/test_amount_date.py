"""Amounts that are right at another date than the valuation's."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

import dewitt

DAY = date(2025, 12, 15)
BASIS = dewitt.basis(
    "sult",
    0.04,
    inflation={"cpi": {"rate": 0.03}},
    increases={
        "april": {"rate": 0.02, "on": "04-01", "revalues": "daily"},
        "cpi": {"index": "cpi", "declared": {2025: 0.04}, "revalues": "daily"},
    },
)


def epv(**terms):
    policy = {"age": 70, "start_date": "2020-12-16", "frequency": 12} | terms
    return dewitt.value(pl.DataFrame([policy]), BASIS, DAY, defaults={"increases": "none"})[
        "epv"
    ].item()


@pytest.mark.parametrize(
    ("terms", "when", "today"),
    [
        ({"escalation_rate": 0.05}, "2025-12-16", 1000 / 1.05),
        ({"escalation_rate": 0.05}, "2024-12-16", 1000),
        ({"escalation_rate": 0.05}, "2010-01-01", 1000 * 1.05**4),
        ({"escalation_amount": 30}, "2023-12-15", 1060),
        ({"increases": "april"}, "2024-03-31", 1000 * 1.02**2),
        ({"increases": "cpi"}, "2026-01-01", 1000 / 1.04),
        ({"increases": "cpi", "start_date": "2020-06-01"}, "2025-01-01", 1040),
        ({"revaluation": "april", "start_date": "2030-12-15"}, "2023-12-15", 1000 * 1.02**2),
        ({"revaluation": "cpi", "start_date": "2030-12-15"}, "2030-12-15", 1000 / 1.03**5),
    ],
)
def test_increases_between_are_added_or_taken_off(terms, when, today):
    assert epv(annual_amount=1000, amount_date=when, **terms) == approx(
        epv(annual_amount=today, **terms)
    )


def test_a_past_rise_in_an_index_is_not_guessed():
    with pytest.raises(
        dewitt.InputError, match="amount_date: the rise in cpi since then is not known"
    ):
        epv(annual_amount=1000, increases="cpi", amount_date="2024-01-01")


def test_an_increase_that_is_booked_early_is_a_doubt(project):
    def extract(amount, when=""):
        heading = (
            "policy_id,birth_date,annual_amount,frequency,start_date,escalation_rate,amount_date"
        )
        project.write(
            "policies.csv", f"{heading}\nA,1955-01-01,{amount},12,2020-12-16,0.05,{when}\n"
        )

    project.configure(interest="rate = 0.05", mortality='table = "iam2012_male"')
    extract(12000)
    assert not project.doubts("2025-12-12")
    extract(12600)
    assert list(project.doubts("2025-12-15")) == ["early_increase"]
    extract(12600, "2025-12-16")
    assert not project.doubts("2025-12-15")
    assert project.reserve() == approx(215_700.40, abs=0.005)
