"""The literature's figures and identities, through the public interface."""

import math
from datetime import date

import books
import literature
import polars as pl
import pytest
from conftest import seeds
from literature import number
from pytest import approx

import dewitt
from dewitt import Annuity, Lifetime, formulas

DAY = date(2025, 1, 1)
SULT = dewitt.basis("sult", 0.05)


@pytest.mark.parametrize("name", literature.SETS)
def test_published_figures(name):
    found = literature.SETS[name]()
    figures = (
        [figure for row in found.values() for figure in row] if isinstance(found, dict) else found
    )
    assert figures and [figure for figure in figures if not figure.agrees] == []


@pytest.mark.parametrize("term", [None, 15])
@pytest.mark.parametrize("frequency", [1, "continuous"])
def test_insurance_twins(term, frequency):
    annuity, life = (
        Annuity(SULT, age=60, term_years=term, frequency=frequency),
        Lifetime(SULT, age=60),
    )
    first, second = (
        life.insurance(term, endowment=bool(term), continuous=frequency != 1, moment=moment)
        for moment in (1, 2)
    )
    assert number(formulas.insurance_from_annuity(annuity.epv, 0.05, frequency)) == approx(first)
    assert number(formulas.annuity_from_insurance(first, 0.05, frequency)) == approx(annuity.epv)
    assert number(formulas.annuity_variance(first, second, 0.05, frequency)) == approx(
        annuity.variance
    )


def test_insurances_under_a_constant_force():
    life, delta = (
        Lifetime(dewitt.basis(dewitt.constant_force(0.04), 0.06), age=40.5),
        math.log(1.06),
    )
    assert life.complete_expectancy == approx(25) and life.median == approx(math.log(2) / 0.04)
    assert life.insurance(continuous=True, moment=2) == approx(0.04 / (0.04 + 2 * delta))
    assert life.pure_endowment(10) == approx(math.exp(-10 * (0.04 + delta)))
    assert life.insurance(10, continuous=True) == approx(
        0.04 / (0.04 + delta) * (1 - life.pure_endowment(10))
    )
    assert life.insurance(10, endowment=True) == approx(
        life.insurance(10) + life.pure_endowment(10)
    )


def test_gompertz_is_exact_between_whole_ages():
    life = Lifetime(dewitt.basis(dewitt.gompertz(3e-5, 1.1), 0.0), age=70.25)
    assert life.survival(12.4) == approx(
        math.exp(-3e-5 * 1.1**70.25 * (1.1**12.4 - 1) / math.log(1.1)), rel=1e-12
    )


def test_the_annuity_is_a_sum_over_survival_and_a_mean_of_annuities_certain():
    deaths = Lifetime(SULT, age=50).deaths_by_year()
    epv = Annuity(SULT, age=50).epv
    assert deaths.select(
        (1.05 ** -pl.col("year").cast(float) * pl.col("alive")).sum()
    ).item() == approx(epv)
    certain = formulas.annuity_certain(pl.col("year") + 1, 0.05)
    assert deaths.select((certain * pl.col("dying")).sum()).item() == approx(epv)


def test_zero_interest_gives_the_expectations_of_life():
    basis, life = dewitt.basis("sult", 0.0), Lifetime(SULT, age=50)
    assert Annuity(basis, age=50, annual_amount=7).epv == approx(7 * (1 + life.curtate_expectancy))
    assert Annuity(basis, age=50, frequency="continuous").epv == approx(
        life.curtate_expectancy + 0.5
    )
    valued = dewitt.value(pl.DataFrame({"age": [50], "annual_amount": [1]}), basis)
    assert valued["life_expectancy"].item() == approx(life.complete_expectancy)


def test_increasing_and_decreasing_add_up():
    rising, falling, level = (
        Annuity(SULT, age=50, term_years=10, annual_amount=amount, escalation_amount=step).epv
        for amount, step in ((1, 1), (10, -1), (1, 0))
    )
    assert rising + falling == approx(11 * level)


@pytest.mark.parametrize("rate", [0.05, 0.0, -0.02, 1e-7])
@pytest.mark.parametrize(
    ("frequency", "timing"), [(1, "advance"), (12, "arrears"), ("continuous", "advance")]
)
def test_closed_forms_match_the_engine(rate, frequency, timing):
    terms = {
        "age": 50,
        "term_years": 8,
        "guarantee_years": 8,
        "frequency": frequency,
        "timing": timing,
    }
    for formula, amount, step in (
        (formulas.annuity_certain, 1, 0),
        (formulas.increasing_annuity_certain, 1, 1),
        (formulas.decreasing_annuity_certain, 8, -1),
    ):
        annuity = Annuity(
            dewitt.basis("sult", rate), DAY, annual_amount=amount, escalation_amount=step, **terms
        )
        assert number(formula(8, rate, frequency, timing)) == approx(annuity.epv, rel=1e-10)


@pytest.mark.parametrize(("status", "share"), [(None, None), ("joint", 0), ("last_survivor", 1)])
def test_quantiles_interchange_and_the_mean_does_not(status, share):
    lives = {"age": 65} | ({"age_2": 62} if status else {})
    shares = {"member_share": share, "survivor_share": share}
    life, annuity = Lifetime(SULT, status=status, **lives), Annuity(SULT, **lives, **shares)
    for level in (0.1, 0.5, 0.9):
        payments = math.ceil(life.quantile(level))
        assert annuity.quantile(level) == approx(number(formulas.annuity_certain(payments, 0.05)))
    theorem = annuity.median_theorem().row(0, named=True)
    assert theorem["epv"] < theorem["certain_to_expectancy"]
    assert theorem["life_expectancy"] == approx(life.complete_expectancy)
    likeliest = life.deaths_by_year()["dying"].arg_max()
    assert annuity.mode == approx(number(formulas.annuity_certain(likeliest + 1, 0.05)))


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_distribution_risk_and_instalments_agree_with_the_engine(seed):
    assumptions = books.random_assumptions(seed)
    for policy in books.random_book(seed, assumptions.day, 14, continuous=0):
        annuity = Annuity(books.as_basis(assumptions), assumptions.day, **policy)
        values, chances = annuity.distribution().to_numpy().T
        close = {"abs": 1e-9 * annuity.epv**2 + 1e-12}
        assert chances.sum() == approx(1) and values @ chances == approx(annuity.epv)
        assert (values - annuity.epv) ** 2 @ chances == approx(annuity.variance, **close), policy
        assert annuity.risk_by_year()["variance"].sum() == approx(annuity.variance, **close), policy
        assert annuity.instalments()["present_value"].sum() == approx(annuity.epv)
        assert annuity.chance_of_exceeding(annuity.median) <= 0.5 + 1e-9


def test_continuous_schedules_agree_with_the_engine():
    annuity = Annuity(SULT, age=88.3, age_2=90, survivor_share=0.5, frequency="continuous")
    assert annuity.instalments()["present_value"].sum() == approx(annuity.epv, rel=1e-12)
    assert annuity.risk_by_year()["variance"].sum() == approx(annuity.variance, rel=1e-4)


def test_one_year_of_hattendorff_and_the_certain_period():
    basis, v = literature.blend_d(), 1 / 1.04
    p = Lifetime(basis, age=70).survival(1)
    assert Annuity(basis, age=70).variance_within(1) == approx(
        (v * Annuity(basis, age=71).epv) ** 2 * p * (1 - p)
    )
    later, p10 = Annuity(basis, age=75), Lifetime(basis, age=65).survival(10)
    expected = v**20 * p10 * (later.epv**2 * (1 - p10) + later.variance)
    assert Annuity(basis, age=65, guarantee_years=10).variance == approx(expected)


def test_hattendorff_through_the_three_states():
    risks = Annuity(SULT, age=80, age_2=75, survivor_share=1).risk_by_year().row(1, named=True)
    first, second = (Lifetime(SULT, age=age).survival(1) for age in (80, 75))
    assert risks["first_only"] == approx(
        first * (1 - second) * Annuity(SULT, age=81).variance_within(1) / 1.05**2
    )
    assert risks["second_only"] == approx(
        second * (1 - first) * Annuity(SULT, age=76).variance_within(1) / 1.05**2
    )


def test_survivorship_amortization_and_its_duality():
    annuity, life = Annuity(SULT, age=65), Lifetime(SULT, age=65)
    rows = annuity.amortization()
    assert rows["balance"][10] == approx(Annuity(SULT, age=75).epv)
    assert list(rows["interest"] + rows["death_cover"] + rows["repayment"]) == approx(
        list(rows["payment"])
    )
    assert list(rows["balance"] + rows["insurance_reserve"]) == approx([annuity.epv] * rows.height)
    first, second = life.insurance(), life.insurance(moment=2)
    insurance_loss = number(formulas.variance_from_moments(first, second)) / (1 - first) ** 2
    assert annuity.coefficient_of_variation**2 == approx(insurance_loss)
    with pytest.raises(dewitt.InputError, match="level yearly"):
        Annuity(SULT, age=65, guarantee_years=5).amortization()


def test_variable_annuities():
    path = pl.DataFrame({"actual": [0.10, 0.04, -0.2]}).select(
        formulas.variable_payments("actual", 0.04, 100)
    )
    assert path.to_series().to_list() == approx([110 / 1.04, 110 / 1.04, 88 / 1.04**2])
    variable = Annuity(dewitt.basis("sult", 0.09), age=65, escalation_rate=1.09 / 1.05 - 1)
    assert variable.coefficient_of_variation == approx(
        Annuity(SULT, age=65).coefficient_of_variation
    )


def test_last_survivor_loses_no_term_at_the_end_of_the_table():
    basis, pair = literature.blend_d(), {"age": 100, "age_2": 102}
    singles = sum(Annuity(basis, age=age).epv for age in pair.values())
    joint = Annuity(basis, **pair, survivor_share=0, member_share=0).epv
    assert Annuity(basis, **pair, survivor_share=1).epv == approx(singles - joint, rel=1e-13)


def test_deferral_and_escalation_of_nothing_change_nothing():
    monthly = {"age": 65, "frequency": 12, "mortality_multiplier": 0.75}
    level = Annuity(SULT, DAY, **monthly).epv
    assert Annuity(SULT, DAY, deferred_years=0, **monthly).epv == level
    assert Annuity(SULT, DAY, escalation_rate=0, **monthly).epv == level
    deferred = [
        Annuity(SULT, DAY, deferred_years=years, **monthly).epv for years in (0.5, 30, 64, 66, 90)
    ]
    assert deferred == sorted(deferred, reverse=True) and deferred[-1] == 0


def test_small_textbook_cases(tmp_path):
    even = dewitt.basis(dewitt.uniform(100), 0.0)
    selected = {"selection_date": date(2005, 1, 1), "frequency": "continuous", "term_years": 10}
    assert Annuity(even, DAY, age=60, **selected).epv == approx(8.75)
    (tmp_path / "two.csv").write_text("age,qx\n40,0.25\n41,1\n")
    life = Lifetime(dewitt.basis(tmp_path / "two.csv", 0.05), age=40)
    assert life.insurance(moment=2) - life.insurance() ** 2 == approx(0.000385641785, abs=1e-12)


@pytest.mark.parametrize("age", [23.75, 95, 95.6, 96.2])
def test_survival_never_rises(age):
    chances = Annuity(SULT, age=age, frequency=12).instalments()["first_alive"]
    assert chances[0] == approx(1) and (chances.diff().drop_nulls() <= 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dewitt.basis("sult", 5), "write 5% as 0.05"),
        (lambda: dewitt.basis("sult", "curve.csv"), "Give a rate"),
        (lambda: Annuity(SULT, "31/12/2025", age=65), "as a date"),
        (lambda: dewitt.value({"age": [65]}, SULT), "polars, pandas or pyarrow frame"),
        (lambda: Annuity(SULT, age=65, annual_amount="12,000"), "numbers as 12000.5"),
        (lambda: dewitt.basis("sulp", 0.05), "Did you mean sult"),
        (lambda: Annuity(SULT, age=65, guarantee_year=5), "Did you mean guarantee_years"),
        (lambda: Annuity(SULT, age=10), "ages 20 to 130"),
        (lambda: Annuity(SULT, age=65).quantile(95), "between 0 and 1"),
        (lambda: Lifetime(SULT, age=65, age_2=60), "status"),
        (
            lambda: dewitt.value(
                pl.DataFrame({"age": [60, None], "annual_amount": [1, None]}), SULT
            ),
            "row 1",
        ),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(dewitt.InputError, match=message):
        make()
