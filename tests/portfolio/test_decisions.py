"""Capital by risk, contributions and the causes of a change in surplus, against plain sums."""

import math
from datetime import date

import openpyxl
import polars as pl
import pytest
from pytest import approx

import dewitt

RISKS = """[[expenses]]
per_policy = {expense}
[[scenarios]]
name = "expenses_up"
expense_multiplier = 1.1
expense_inflation_shift = 0.01
[capital]
risks = {{ expense = ["expenses_up"], interest = ["interest_up_100bp", "interest_down_100bp"] }}
correlations = {{ "longevity expense" = {0}, "interest longevity" = {1}, "expense interest" = {2} }}
"""


def capital(project, table="capital_by_risk"):
    return {
        risk: (gross, net)
        for risk, gross, net in project.sql(f"select risk, gross, net from {table}").rows()
    }


def reserve_of(rate=0.04, multiplier=1.0, per_policy=50, inflation=0.0):
    expenses = [{"per_policy": per_policy, "inflation": inflation}]
    basis = dewitt.basis(dewitt.mortality("sult", multiplier=multiplier), rate, expenses=expenses)
    annuity = dewitt.Annuity(basis, age=65, annual_amount=1000)
    return annuity.epv + annuity.expenses


@pytest.mark.parametrize("pairs", [(0.25, 0.1, -0.2), (1, 1, 1)])
def test_each_risk_is_its_worst_scenario_and_they_add_by_their_correlations(project, pairs):
    project.write("policies.csv", "policy_id,age,annual_amount\nA,65,1000\n")
    named = '[bases.low]\ninterest.rate = 0.03\nanalyses = ["capital"]'
    project.configure(rest=RISKS.format(*pairs, expense=50) + named)
    assert not project.doubts()
    for table, rate in (("capital_by_risk", 0.04), ("basis_capital_by_risk", 0.03)):
        shocked = reserve_of(rate, 0.8), reserve_of(rate, 1, 55, 0.01), reserve_of(rate - 0.01)
        a, b, c = (each - reserve_of(rate) for each in shocked)
        cross = pairs[0] * a * b + pairs[1] * a * c + pairs[2] * b * c
        total = math.sqrt(a * a + b * b + c * c + 2 * cross)
        found = capital(project, table)
        assert list(found) == ["longevity", "expense", "interest", "total"]
        assert [gross for gross, _ in found.values()] == approx([a, b, c, total])
        assert (total == approx(a + b + c)) == (pairs == (1, 1, 1))
    assert project.sql("select margin_confidence from basis_capital").item() is None
    assert project.sql("select count(*) from bi.capital").item() == 8
    assert project.run("verify").status == 0


def test_a_wholly_insured_book_has_no_net_capital(project):
    project.configure(policies="defaults.insured_share = 1", rest=RISKS.format(0, 0, 0, expense=0))
    project.value()
    found = capital(project)
    assert found["total"][0] > 10_000
    assert [net for _, net in found.values()] == approx([0] * 4, abs=1e-6)


def test_with_assets_the_capital_is_the_fall_in_the_surplus(project):
    project.write("policies.csv", "policy_id,age,annual_amount\nA,65,1000\n")
    project.write(
        "assets.csv", "asset_id,kind,nominal,coupon,maturity_date\nZ,bond,40000,0,2045-12-31\n"
    )
    project.configure(rest=RISKS.format(0, 0, 0, expense=50) + '[assets]\nfiles = ["assets.csv"]')
    project.value()
    # The bond is longer than the annuity, so it is the rise in rates that hurts.
    fall = 40_000 * (1.04**-20 - 1.05**-20) - (reserve_of() - reserve_of(0.05))
    assert fall > 0 and capital(project)["interest"] == approx((fall, fall))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"expense interest" = 0.9', '"expense interest" = -0.9', "not positive semi-definite"),
        ('"expense interest"', '"expenses interest"', "Did you mean expense?"),
        ('"expense interest"', '"expense longevity"', "be given once"),
        ('["expenses_up"]', '["expense_up"]', "Did you mean expenses_up?"),
    ],
)
def test_risks_that_cannot_be_are_refused(project, old, new, words):
    project.configure(rest=RISKS.format(0.9, 0.9, 0.9, expense=50).replace(old, new))
    assert words in project.refusal()


SCHEME = """[increases]
pay = { rate = 0.03 }
[[actives]]
accrual = "1/60"
growth = "pay"
member_rate = 0.06
withdrawal = 0.2
[assets]
files = ["assets.csv"]
"""
TRANCHES = """segments = ["tranche"]
defaults = { retirement_age = 65, frequency = 12 }
tranches.old = { columns.service = "Old", still_earned = false }
tranches.new = { columns.service = "New", still_earned = true }
"""


@pytest.fixture
def scheme(project):
    members = (
        "policy_id,birth_date,salary,Old,New\nA,1985-12-31,42000,5,7\nB,1961-04-30,60000,20,7\n"
    )
    project.write("policies.csv", members)
    project.write("assets.csv", "asset_id,kind,market_value\nC,cash,100000\n")
    project.configure('wording = "scheme"', TRANCHES, rest=SCHEME, analyses=["workbook"])
    project.value()
    return project


def test_the_payroll_counts_each_member_once_while_in_service(scheme):
    basis, expected = dewitt.basis("sult", 0.04), 0.0
    # A may leave at 40.5, and B retires after four months.
    for born, salary, in_service in (
        (date(1985, 12, 31), 42_000, [1] * 6 + [0.8] * 6),
        (date(1961, 4, 30), 60_000, [1] * 4),
    ):
        life = dewitt.Lifetime(basis, date(2025, 12, 31), birth_date=born)
        for month, chance in enumerate(in_service):
            years = (month + 0.5) / 12
            expected += salary / 12 * chance * life.survival(years) * (1.03 / 1.04) ** years
    payroll, cost = scheme.sql("select payroll, service_cost from portfolio").row(0)
    assert payroll == approx(expected)
    for table in ("segments", "bi.reserves"):
        assert scheme.sql(f"select sum(payroll) from {table}").item() == approx(expected)
    items = dict(dewitt.contributions(scheme.config, 5).rows())
    assert items["service_rate"] == approx(cost / expected)
    assert items["employer_rate"] == approx(cost / expected - 0.06)
    sheets = openpyxl.load_workbook(next((scheme.out / "reports").glob("*.xlsx")))
    assert approx(cost / expected) in [c.value for row in sheets["Contributions"].rows for c in row]


@pytest.mark.parametrize(
    ("years", "growth", "rate"), [(7, 0, None), (3.5, 0.03, 0.06), (0.5, 0, None)]
)
def test_paying_the_plan_clears_the_deficit(scheme, years, growth, rate):
    items = dict(
        dewitt.contributions(scheme.config, years, growth=growth, asset_return=rate).rows()
    )
    left = items["deficit"]
    assert left == approx(scheme.reserve() - 100_000)
    for month in range(round(12 * years)):
        paid = items["deficit_payment"] / min(12, 12 * years) * (1 + growth) ** (month // 12)
        left = left * (1 + (rate or 0.04)) ** (1 / 12) - paid
    assert left == approx(0, abs=1e-6)


def test_a_surplus_needs_no_payment_and_a_wrong_plan_is_refused(scheme):
    scheme.write("assets.csv", "asset_id,kind,market_value\nC,cash,9000000\n")
    scheme.value()
    lines = scheme.run("contributions", "--years", "5").out.split()
    assert lines[4:] == ["deficit", "0.00", "deficit_payment", "0.00"]
    assert "whole months" in scheme.run("contributions", "--years", "0").err
    assert "decimals" in scheme.run("contributions", "--years", "5", "--return", "5").err


def test_earnings_may_be_averaged_half_a_year_back(case):
    project = case(
        "final-average-half-a-year-late", "average_years=3", "average_years=3,average_lag=0.5"
    )
    project.value()
    assert project.reserve() == approx(207050.43, abs=0.005)


def causes(project, basis="main"):
    rows = project.sql(f"from surplus_movements where basis = '{basis}'")
    steps = dict(rows.select("step", "amount").rows())
    within = rows.filter(~pl.col("step").is_in(["opening", "closing"]))
    assert steps["opening"] + within["amount"].sum() == approx(steps["closing"])
    assert (within["assets"] + within["liabilities"]).to_list() == approx(
        within["amount"].to_list()
    )
    ends = project.sql(
        f"select assets from funding where basis = '{basis}' order by valuation_date"
    )
    assert within["assets"].sum() == approx(ends["assets"].diff()[1])
    return {step: amount for step, amount in steps.items() if abs(amount) > 1e-6}


CERTAIN = "policy_id,birth_date,annual_amount,start_date,guarantee_years,term_years,frequency,insured_share\n"


@pytest.mark.parametrize("insured", [0, 0.25])
def test_a_year_as_assumed_has_only_interest_and_contributions(project, insured):
    project.write("policies.csv", f"{CERTAIN}A,1950-01-01,12000,2020-06-30,20,20,1,{insured}\n")
    project.write(
        "t.csv",
        "policy_id,date,amount,kind\nA,2026-06-30,12000,pension\n,2026-03-30,5000,contribution\n",
    )
    project.write("none.csv", "policy_id,date,amount,kind\n")
    later = 90_000 * 1.04 - 12_000 * (1 - insured) * 1.04**0.5 + 5000 * 1.04**0.75
    for day, cash, file in (("2025-12-31", 90_000, "none.csv"), ("2026-12-31", later, "t.csv")):
        project.write("assets.csv", f"asset_id,kind,market_value\nC,cash,{cash}\n")
        rest = (
            f'[assets]\nfiles = ["assets.csv"]\n[transactions]\nfiles = ["{file}"]\n[bases.plain]'
        )
        project.configure(rest=rest, analyses=["movements"])
        project.value(day)
    found = causes(project)
    assert list(found) == ["opening", "interest", "contributions", "closing"]
    assert found["contributions"] == 5000
    assert found["interest"] == approx(0.04 * found["opening"] + 5000 * (1.04**0.75 - 1))
    assert list(causes(project, "plain")) == ["opening", "assets", "liabilities", "closing"]


def test_each_cause_of_a_change_in_surplus(project):
    heading = "policy_id,birth_date,annual_amount,start_date,exit_date,exit_reason,exit_amount\n"
    stays, leaves = "A,1950-01-01,12000,2020-06-30,,,\n", "B,1970-01-01,5000,2035-01-01,"
    for day, rate, ending in (
        ("2025-12-31", 0.04, ",,"),
        ("2026-12-31", 0.05, "2026-12-31,transfer,30000"),
    ):
        project.write("policies.csv", f"{heading}{stays}{leaves}{ending}\n")
        project.write("assets.csv", "asset_id,kind,market_value\nC,growth,200000\n")
        rest = '[assets]\nfiles = ["assets.csv"]'
        project.configure(interest=f"rate = {rate}", rest=rest, analyses=["movements", "report"])
        project.value(day)
    found, steps = causes(project), dict(project.sql("select step, amount from movements").rows())
    assert found["exits"] == approx(project.sql("select gain from exits").item())
    assert (
        found["interest_basis"] == approx(-steps["interest_basis"]) and found["interest_basis"] > 0
    )
    assert found["mortality"] == approx(-steps["mortality"])
    assert found["return"] == approx(30_000 + 12_000 * 1.04**0.5 - 200_000 * 0.04)
    assert "Interest on the surplus" in (project.out / "reports/2026-12-31.html").read_text("utf-8")
