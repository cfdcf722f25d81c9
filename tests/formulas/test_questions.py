"""Bases and scenarios that change the benefit, curves that are locked in, and what-if."""

import json
from datetime import date

import polars as pl
import pytest
from conftest import Project
from pytest import approx

import dewitt
from dewitt.schemas.config import Scenario

BOOK = """policy_id,life_id,status,birth_date,sex,annual_amount,start_date,amount_at_leaving,\
leaving_date,salary,service,retirement_age,survivor_amount,increases,insured_share
P1,,pensioner,1950-03-24,M,42000,2015-04-01,,,,,,,lpi,0.5
P2,L,pensioner,1948-11-02,F,6000,2013-11-02,,,,,,,lpi,
P3,L,pensioner,1948-11-02,F,900,2013-11-02,,,,,,,,
D1,,deferred,1975-09-30,M,,,4300,2010-06-30,,,65,2000,lpi,
D2,,deferred,1962-05-15,F,7000,,,,,,60,,lpi,
A1,,active,1985-06-15,F,,,,,42000,12.5,65,,lpi,
"""
POLICIES = """segments = ["status"]
may_be_overdue = true
survivors_have_own_rows = true
defaults = { frequency = 12, revaluation = "fixed", late_increase = 0.04 }
"""
REST = """[inflation.cpi]
rate = 0.025
[increases]
lpi = { index = "cpi", floor = 0.0, cap = 0.05 }
fixed = { rate = 0.02 }
pay = { rate = 0.035 }
[[spouses]]
probability = 0.8
survivor_share = 0.5
[[expenses]]
per_policy = 50
inflation = 0.03
share = 0.01
[[actives]]
when = { status = "active" }
accrual = "1/60"
growth = "pay"
"""
CURVES = """date,1,5,10,30
2013-10-31,0.01,0.02,0.03,0.04
2015-03-31,0.03,0.032,0.028,0.025
2025-12-31,0.045,0.04,0.042,0.046
"""


def scheme(folder, *edits, rest="", analyses=()):
    """With each edit made in the book or the configuration."""
    project = Project(folder)
    project.configure(policies=POLICIES, rest=REST + rest, analyses=analyses)
    book, config = BOOK, project.config.read_text("utf-8")
    for old, new in edits:
        assert old in book + config
        book, config = book.replace(old, new), config.replace(old, new)
    for name, text in (("policies.csv", book), ("valuation.toml", config), ("curves.csv", CURVES)):
        project.write(name, text)
    project.value()
    return project


# For each key of a scenario, its value, and the edits that make a full run of the same change.
CHANGES = {
    "rate": ("0.05", [("rate = 0.04", "rate = 0.05")]),
    "curve": (
        '{curve="curves.csv", compounding="annual"}',
        [("rate = 0.04", 'curve = "curves.csv"')],
    ),
    "before_start": ("{rate=0.06}", [("rate = 0.04", "rate = 0.04\nbefore_start.rate = 0.06")]),
    "interest_shift": ("0.005", [("rate = 0.04", "rate = 0.045")]),
    "mortality_multiplier": ("0.9", [('"sult"', '"sult"\nmultiplier = 0.9')]),
    "improvement_shift": ("0.01", [('"sult"', '"sult"\nimprovement = 0.01\nbase_year = 2025')]),
    "inflation_shift": ("0.01", [("rate = 0.025", "rate = 0.035")]),
    "pay_shift": ("0.01", [("rate = 0.035", "rate = 0.045")]),
    "expense_multiplier": ("1.1", [("= 50\n", "= 55\n"), ("share = 0.01", "share = 0.011")]),
    "expense_inflation_shift": ("0.01", [("inflation = 0.03", "inflation = 0.04")]),
    "growth_shift": ("-0.3", []),
    "spread_shift": ("0.01", []),
    "derive": (
        '{annual_amount="annual_amount / 2"}',
        [
            ("M,42000", "M,21000"),
            (",6000", ",3000"),
            (",900", ",450"),
            ("4300", "2150"),
            ("7000", "3500"),
            ("12.5", "6.25"),
        ],
    ),
}


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    scenarios = "".join(
        f'[[scenarios]]\nname = "{key}"\n{key} = {text}\n' for key, (text, _) in CHANGES.items()
    )
    scenarios += '[[scenarios]]\nname = "some"\nwhen.status = "pensioner"\nage_shift = -2\n'
    return scheme(
        tmp_path_factory.mktemp("valued"), rest=scenarios, analyses=["sensitivities", "cash_flows"]
    )


def what_if(project, *words):
    outcome = project.run("whatif", *words, "--format", "json")
    assert outcome.status == 0, outcome.err
    return pl.DataFrame(json.loads(outcome.out))


def test_every_key_of_a_scenario_is_tried():
    assert set(Scenario.model_fields) == {*CHANGES, "name", "when", "age_shift"}


@pytest.mark.xdist_group("questions")
@pytest.mark.parametrize("key", CHANGES)
def test_what_if_and_the_scenario_equal_a_full_run(valued, tmp_path, key):
    text, edits = CHANGES[key]
    full = scheme(tmp_path, *edits) if edits else valued
    expected = full.sql("select reserve from segments order by value")["reserve"].to_list()
    rows = what_if(valued, "--set", f"{key}={text}", "--by", "status")
    assert rows.columns == ["status", "reserve", "changed_reserve", "change"]
    assert rows["changed_reserve"].to_list() == approx(expected, rel=1e-9)
    assert rows["reserve"].sum() == approx(valued.reserve(), rel=1e-12)
    stored = valued.sql(f"select reserve from sensitivities where scenario = '{key}'").item()
    assert stored == approx(sum(expected), rel=1e-9)


@pytest.mark.xdist_group("questions")
def test_some_policies_alone(valued, tmp_path):
    whole = what_if(valued, "--set", "age_shift=-2", "--by", "status")
    change = whole.filter(status="pensioner")["change"].item()
    some = what_if(valued, "--set", "age_shift=-2", "--set", "when=status = 'pensioner'")
    assert some.row(0) == approx((valued.reserve(), valued.reserve() + change, change))
    alone = dewitt.whatif(valued.config, where="status = 'pensioner'", age_shift=-2)
    assert alone.row(0) == approx(whole.filter(status="pensioner").row(0)[1:])
    assert valued.sql("select change from sensitivities where scenario = 'some'").item() == approx(
        change
    )
    # An assumed spouse has no rating of the member's, so this is compared without one.
    single = ("probability = 0.8", "probability = 0")
    rated = scheme(tmp_path / "a", single, ("frequency = 12", "frequency = 12, age_rating = -2"))
    found = what_if(scheme(tmp_path / "b", single), "--set", "age_shift=-2")
    assert found["changed_reserve"].item() == approx(rated.reserve())


@pytest.mark.xdist_group("questions")
@pytest.mark.parametrize(
    ("formula", "edits"),
    [
        ("retirement_age=retirement_age + 2", [(",65,", ",67,"), (",60,", ",62,")]),
        ("salary=salary * 1.1", [(",,42000,12.5", ",,46200,12.5")]),
        ("increases=null", [(",lpi,", ",,")]),
        ("frequency=4", [("frequency = 12", "frequency = 4")]),
    ],
)
def test_a_term_brings_what_follows_from_it(valued, tmp_path, formula, edits):
    found = what_if(valued, "--derive", formula)["changed_reserve"].item()
    assert found == approx(scheme(tmp_path, *edits).reserve(), rel=1e-9)


@pytest.mark.xdist_group("questions")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "intrest_shift=0.01"], "mean interest_shift?"),
        (["--set", "interest_shift=1"], "write 1% as 0.01"),
        (["--where", "statu = 'x'"], "mean status?"),
        (["--where", "status = 'x'"], "No policy"),
        (["--set", "age_shift=1", "--set", "when=status = 'pensoner'"], "Is it misspelt?"),
        (["--by", "statu"], "mean status?"),
        (["--derive", "annual_amount=-1"], "policies.csv, row 2, annual_amount"),
        (["--derive", "birth_date=valuation_date"], "not a term that can be changed"),
        (["--basis", "other"], 'no basis "other"'),
    ],
)
def test_a_wrong_question_is_told_plainly(valued, words, message):
    outcome = valued.run("whatif", *words)
    assert outcome.status == 1 and message in outcome.err, outcome.err


@pytest.mark.xdist_group("questions")
def test_stored_policies_are_ready_to_be_valued(valued):
    stored = dewitt.stored(valued.config)
    again = dewitt.value(stored.policies, stored.basis).select("epv", "variance", "expenses")
    was = valued.sql("select epv, variance, expenses from policy_values")
    assert again.to_numpy() == approx(was.to_numpy(), rel=1e-9)
    flows, published = (
        dewitt.cash_flows(stored.policies, stored.basis),
        valued.sql("from cash_flows order by month"),
    )
    for name in ("expected_payment", "present_value", "expenses"):
        assert flows[name].to_list() == approx(published[name].to_list(), rel=1e-9, abs=1e-9)
    with pytest.raises(dewitt.InputError, match="another date"):
        dewitt.value(stored.policies, stored.basis, date(2026, 12, 31))


def test_another_basis_can_leave_a_doubt_about_stored_policies(project):
    project.configure(policies='keep = ["product"]')
    project.value()
    lighter = dewitt.mortality("sult", when={"product": "goldd"}, multiplier=0.8)
    basis = dewitt.basis([lighter, dewitt.mortality("sult")], 0.05)
    with pytest.raises(dewitt.InputError, match="unmatched_when"):
        dewitt.value(dewitt.stored(project.config).policies, basis)


def test_a_basis_that_changes_the_benefit(tmp_path):
    capped = """[bases.capped]
analyses = ["fund", "cash_flows"]
derive.annual_amount = "least(annual_amount, 30000)"
increases.lpi = { index = "cpi", floor = 0.0, cap = 0.01 }
"""
    project = scheme(tmp_path / "a", rest=capped)
    by_hand = scheme(
        tmp_path / "b", ("M,42000", "M,30000"), ("cap = 0.05", "cap = 0.01"), analyses=["fund"]
    )
    assert project.sql(
        "select reserve from basis_totals where basis = 'capped' and segment = 'all'"
    ).item() == approx(by_hand.reserve())
    fund = "select fund from all_fund_requirements where segment = 'all' order by method"
    assert project.sql(fund)["fund"].to_list() == approx(by_hand.sql(fund)["fund"].to_list())
    steps = dict(dewitt.bridge(project.config, "main", "capped").rows())
    assert steps["benefits"] == approx(by_hand.reserve() - project.reserve())
    stored = dewitt.stored(project.config, basis="capped")
    figures = dewitt.value(stored.policies, stored.basis)
    assert figures["epv"].sum() + figures["expenses"].sum() == approx(by_hand.reserve())
    assert "least(" in project.run("explain", "P1", "--basis", "capped").out
    assert project.run("verify").status == 0


def test_a_change_of_spread_moves_each_bond(project):
    project.write(
        "assets.csv", "asset_id,kind,nominal,coupon,maturity_date\nZ,bond,1000,0,2035-12-31\n"
    )
    rest = '[assets]\nfiles = ["assets.csv"]\n[[scenarios]]\nname = "wider"\nspread_shift = 0.01'
    project.configure(rest=rest, analyses=["sensitivities"])
    project.value()
    found = project.sql("select assets, change from sensitivities where scenario = 'wider'").row(0)
    assert found == approx((1000 * 1.04**-10 * 2.718281828459045**-0.1, 0), abs=1e-6)


def locked_discount(rates, years):
    """Log-linear between the terms 1, 5, 10 and 30, and beyond the last."""
    knots = [(0, 1.0), *((t, (1 + r) ** -t) for t, r in zip((1, 5, 10, 30), rates, strict=True))]
    at = min(sum(t <= years for t, _ in knots), 4)
    (early, one), (late, other) = knots[at - 1 : at + 1]
    return one * (other / one) ** ((years - early) / (late - early))


def test_each_policy_has_the_curve_of_its_own_date(project):
    project.write("curves.csv", CURVES)
    book = "policy_id,birth_date,annual_amount,start_date,frequency,issue_date\n"
    book += (
        "A,1950-03-24,12000,2015-04-01,12,2015-04-01\nB,1948-11-02,6000,2013-11-02,4,2013-11-02\n"
    )
    project.write("policies.csv", book)
    named = """[[expenses]]
per_policy = 30
[bases.locked]
interest = { curve = "curves.csv", locked_at = "issue_date" }
analyses = ["cash_flows", "movements"]"""
    project.configure(rest=named)
    assert not project.doubts()
    for name, rates, days in (
        ("A", (0.03, 0.032, 0.028, 0.025), 3869),
        ("B", (0.01, 0.02, 0.03, 0.04), 4378),
    ):
        rows = json.loads(project.run("explain", name, "--format", "json").out)["instalments"]
        expected = sum(
            row["payment"]
            * row["expected_share"]
            * locked_discount(rates, days / 360 + row["years"])
            for row in rows
        ) / locked_discount(rates, days / 360)
        found = project.sql(f"select epv from basis_values where policy_id = '{name}'").item()
        assert found == approx(expected, rel=1e-9)
    reserve = project.sql("select reserve from basis_totals where basis = 'locked'").item()
    assert project.sql("select sum(present_value) from basis_cash_flows").item() == approx(reserve)

    project.write("curves.csv", CURVES + "2026-06-30,0.06,0.06,0.06,0.06\n")
    project.write("policies.csv", book + "C,1960-01-01,500,2026-07-01,12,2026-07-01\n")
    project.value("2026-12-31")
    steps = dict(dewitt.movements(project.config, "2025-12-31", "2026-12-31", "locked").rows())
    for step in ("interest_basis", "unexplained", "data_changes"):
        assert steps[step] == approx(0, abs=1e-6), step
    accounts = dict(dewitt.accounts(project.config, "2025-12-31", "2026-12-31", "locked").rows())
    assert accounts["interest_cost"] == approx(steps["interest"])
    assert accounts["financial_assumptions"] == approx(0, abs=1e-6)
    assert project.run("verify").status == 0

    project.write("policies.csv", book.replace("4,2013-11-02", "4,2014-11-02"))
    assert project.doubts()["stale_curve"]
    project.write("policies.csv", book.replace("4,2013-11-02", "4,2010-11-02"))
    assert "row 3, issue_date: bases.locked: not a date from 2013-10-31" in project.refusal()


def test_a_curve_that_is_locked_at_one_date(case):
    project = case("locked-curve-not-rolled")
    assert "stale_curve" in project.doubts("2024-12-31")
    project = case("locked-curve-not-rolled", '"annual"', '"annual", locked_at = 2020-12-31')
    assert not project.doubts("2024-12-31") and not project.doubts()
    steps = dict(project.sql("select step, amount from basis_movements").rows())
    assert (steps["opening"], steps["closing"]) == approx((125514.58, 118529.87), abs=0.005)
    assert steps["interest_basis"] == 0
