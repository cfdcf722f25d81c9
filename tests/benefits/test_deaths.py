"""What an extract means after a death."""

import math
from datetime import date

import polars as pl
import pytest
from pytest import approx

import dewitt

DAY = date(2025, 12, 31)
COUPLE = "policy_id,birth_date,annual_amount,frequency,start_date,birth_date_2,survivor_share,death_date\nJ,1950-01-01,{},12,2015-01-01,1952-01-01,0.5,{}\n"


def steps(project):
    return dict(project.sql("select step, amount from latest_movements").rows())


def test_a_survivors_own_pension_is_not_reduced_again(project):
    def configure(policies):
        basis = {"interest": "rate = 0.05", "mortality": 'table = "iam2012_male"'}
        project.configure(
            "controls.max_reserve_change = 1", policies, analyses=["movements"], **basis
        )

    configure("")
    project.write("policies.csv", COUPLE.format(12000, ""))
    assert not project.doubts("2025-12-15")
    project.write("policies.csv", COUPLE.format(6000, "2025-12-10"))
    assert list(project.doubts("2025-12-16")) == ["survivor_share"]
    configure("survivor_share_applied = true")
    assert not project.doubts("2025-12-16")
    assert (project.reserve(), steps(project)["data_changes"]) == approx((60_382.21, 0), abs=0.005)


def test_a_spouse_may_still_be_assumed_after_the_members_death(project):
    member = "policy_id,birth_date,sex,annual_amount,frequency,start_date,death_date\nM,1950-12-31,M,12000,12,2015-01-15,"
    spouses = "[[spouses]]\nprobability = 0.8\nage_difference = -3\nsurvivor_share = 0.5"
    project.configure(
        policies="survivors_have_own_rows = false", rest=spouses, analyses=["movements"]
    )
    project.write("policies.csv", member)
    project.value("2025-09-30")
    project.write("policies.csv", member + "2025-10-01")
    project.value()
    widow = dewitt.Annuity(
        dewitt.basis("sult", 0.04), DAY, age=72, frequency=12, start_date="2015-01-15"
    )
    assert project.reserve() == approx(0.8 * 6000 * widow.epv)
    found = steps(project)
    assert [found[n] for n in ("payments", "data_changes", "unexplained")] == approx(
        [-0.8 * 1500, 0, 0], abs=1e-6
    )


@pytest.mark.parametrize("column", ["death_date", "death_date_2"])
def test_a_death_cannot_be_after_the_day_of_the_run(column):
    couple = {"age": 70, "age_2": 70, "survivor_share": 1, "annual_amount": 1}
    basis = dewitt.basis("sult", 0.04)
    with pytest.raises(dewitt.InputError, match=f"{column}: a death after the day of the run"):
        dewitt.value(pl.DataFrame([couple | {column: date(2152, 11, 10)}]), basis, DAY)
    late = dewitt.value(pl.DataFrame([couple | {column: date(2026, 1, 2)}]), basis, DAY)
    assert late["epv"].item() == dewitt.value(pl.DataFrame([couple]), basis, DAY)["epv"].item()


@pytest.mark.parametrize("frequency", ["12", "continuous"])
def test_a_deferred_annuity_certain(frequency):
    terms = {
        "annual_amount": 12000,
        "frequency": frequency,
        "term_years": 10,
        "guarantee_years": 10,
    }
    book = pl.DataFrame(
        {"age": 60, "start_date": "2040-12-31", "death_date": [None, "2024-01-05"]} | terms
    )
    basis = dewitt.basis("iam2012_male", 0.05)
    with pytest.raises(dewitt.InputError, match="Doubt early_death"):
        dewitt.value(book, basis, DAY)
    valued = dewitt.value(book, basis, DAY, defaults={"early_death": "guarantee"})
    nominal = 12 * (1 - 1.05 ** (-1 / 12)) if frequency == "12" else math.log(1.05)
    certain = 12000 * 1.05**-15 * (1 - 1.05**-10) / nominal
    assert valued.select("epv", "median", "variance").rows() == [approx((certain, certain, 0))] * 2


@pytest.mark.parametrize(
    ("terms", "published"),
    [
        ({"annual_amount": 53_621.55, "refund": "cash", "early_death": "nothing"}, 195_696.38),
        # Its refund is 41 whole instalments, where ours would cut the last one short.
        (
            {"annual_amount": 44_106.525291, "guarantee_years": 41 / 12, "early_death": "premium"},
            190_988.52,
        ),
        (
            {"annual_amount": 37_924.948141, "guarantee_years": 10, "early_death": "premium"},
            190_849.01,
        ),
    ],
)
def test_lifelibs_deferred_income_annuities(terms, published):
    """Points 4, 5 and 7 of the model DIA_US_S in lifelib 0.17.6, on its rates, after five years."""
    bands = [0.011545592344, 0.018497888444, 0.031248462828, 0.048477810394]
    rates = {age: bands[min((age - 65) // 5, 3)] for age in range(65, 85)}
    rates |= {
        age: min(1, bands[3] * (0.901461911859 / bands[3]) ** ((age - 84) / 35))
        for age in range(85, 120)
    }
    basis = dewitt.basis(dewitt.table(rates | {120: 1}), 0.04, fractional_ages="constant_force")
    payment = {
        "age": 65,
        "deferred_years": 15,
        "frequency": 12,
        "timing": "arrears",
        "refund_amount": 150_000,
    }
    assert dewitt.Annuity(basis, DAY, **payment, **terms).epv == approx(published, abs=0.005)
