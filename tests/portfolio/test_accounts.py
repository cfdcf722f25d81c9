"""Analyses on named bases, movements between any two dates, and the year-end accounts."""

import json
from datetime import date

import books
import polars as pl
import pytest
import schemes
from conftest import Project, thorough
from polars.testing import assert_frame_equal
from pytest import approx

import dewitt
from dewitt.schemas.analysis_tables import ANALYSIS_TABLES
from dewitt.schemas.tables import views_of

ALL = ["fund", "cash_flows", "sensitivities", "movements", "experience"]
OPENING, CLOSING = "2024-12-31", "2025-12-31"
NO_DEATHS = "age,qx\n" + "".join(f"{age},{int(age >= 110)}\n" for age in range(20, 111))
REMEASURED = ("demographic_assumptions", "financial_assumptions", "experience")


def accounts(project, first=OPENING, last=CLOSING, **options):
    items = dict(dewitt.accounts(project.config, first, last, **options).rows())
    assert sum([*items.values()][:11]) == approx(items["closing"])
    return items


@pytest.mark.thorough
def test_a_named_basis_has_the_analyses_of_a_run_of_its_own(tmp_path):
    named, alone = Project(tmp_path / "named"), Project(tmp_path / "alone")
    members, segments = (
        books.as_frame(schemes.random_book(2, date(2024, 12, 31), 40)),
        'segments = ["sex"]',
    )
    other = (
        f"\nbases.other = {{ interest.rate = 0.02, analyses = {json.dumps([*ALL, 'capital'])} }}"
    )
    named.configure(f"capital = {{}}\n{schemes.as_toml(named)}{other}", segments)
    alone.configure(
        f"capital = {{}}\n{schemes.as_toml(alone)}", segments, interest="rate = 0.02", analyses=ALL
    )
    for project in (named, alone):
        for day, book in ((OPENING, members[:-1]), (CLOSING, members[1:])):
            project.write("policies.csv", book)
            project.value(day)
    views = [view for table in ANALYSIS_TABLES for view in views_of(table)]
    for table, twin in zip(views[::2], views[1::2], strict=True):
        ours, theirs = (
            dewitt.query(p.config, q)
            for p, q in (
                (named, f"select * exclude basis from {twin.name}"),
                (alone, f"from {table.name}"),
            )
        )
        assert ours.height or table.name.endswith(("trend_fit", "reported_deaths"))
        assert_frame_equal(ours, theirs, rel_tol=1e-9, abs_tol=1e-6)
    steps = dewitt.movements(named.config, OPENING, CLOSING, "other")
    assert_frame_equal(
        steps, dewitt.query(alone.config, "select step, amount from movements"), abs_tol=1e-6
    )
    assert named.run("verify").status == 0


def test_ias_19s_example(project):
    """Paragraph 68: a lump sum of 1% of final pay for each year, paid after five years."""
    project.write("none.csv", NO_DEATHS)
    basis = 'increases.pay.rate = 0.07\nactives = [{ accrual = 0.01, growth = "pay" }]\ncommutation = [{ share = 1, factor = 1 }]'
    project.configure(basis, interest="rate = 0.1", mortality='table = "none.csv"')
    days = [f"{2020 + year}-12-31" for year in range(6)]
    for year, day in enumerate(days):
        project.write(
            "policies.csv",
            f"policy_id,birth_date,retirement_age,service,salary\nA,1960-12-31,65,{year},{10_000 * 1.07 ** (year - 1)}\n",
        )
        project.value(day)
    for year, (cost, obligation) in enumerate(
        zip((89, 98, 108, 119, 131), (89, 196, 324, 476, 655), strict=True)
    ):
        items = accounts(project, *days[year : year + 2])
        assert (items["service_cost"] * 1.1, items["closing"]) == approx((cost, obligation), abs=1)
        assert [items[name] for name in REMEASURED] == approx([0, 0, 0], abs=1e-9)


BOOK = "policy_id,birth_date,sex,status,start_date,retirement_age,annual_amount,salary,service,increases,frequency,exit_date,exit_reason,exit_amount\n"
BASIS = """
inflation.cpi.rate = 0.02
increases = { cpi.index = "cpi", pay.rate = 0.03 }
actives = [{ when.status = "active", accrual = 0.02, growth = "pay" }]
spouses = [{ survivor_share = 0.5 }]
expenses = [{ per_policy = 5 }]
assets.files = ["assets.csv"]
"""


def write_year(project, years, more="", basis=BASIS, rate=0.04):
    """The book after so many years in which all goes as assumed."""
    project.write("none.csv", NO_DEATHS.replace("100,0", "100,0.5"))
    project.write("assets.csv", f"asset_id,kind,market_value\nbank,cash,{50_000 + 3000 * years}\n")
    rows = f"A,1980-05-01,F,active,,65,,{1000 * 1.03**years},{10 + years},cpi,12,,,\nP,1950-01-01,M,retired,2015-07-01,,{1200 * 1.02**years},,,cpi,1,,,\n"
    project.write("policies.csv", BOOK + rows + more)
    project.configure(basis, interest=f"rate = {rate}", mortality='table = "none.csv"')


@pytest.mark.parametrize(
    ("changes", "item"),
    [
        ({}, None),
        (
            {"basis": BASIS.replace("survivor_share = 0.5", "survivor_share = 0.6")},
            "demographic_assumptions",
        ),
        (
            {
                "basis": BASIS.replace(
                    'cpi.index = "cpi"', 'cpi = { index = "cpi", declared.2026 = 0.05 }'
                )
            },
            "experience",
        ),
        ({"basis": BASIS.replace("pay.rate = 0.03", "pay.rate = 0.04")}, "financial_assumptions"),
        thorough(
            {"basis": BASIS.replace("cpi.rate = 0.02", "cpi.rate = 0.03")}, "financial_assumptions"
        ),
        thorough(
            {"basis": BASIS.replace('growth = "pay"', 'growth = "pay", withdrawal = 0.1')},
            "demographic_assumptions",
        ),
        thorough({"rate": 0.03}, "financial_assumptions"),
    ],
)
def test_each_change_falls_under_its_own_item(project, changes, item):
    write_year(project, 0)
    project.value(OPENING)
    write_year(project, 1, **changes)
    project.value()
    items = accounts(project)
    # The pension is paid a day after the middle of the year.
    assert {name for name in REMEASURED if abs(items[name]) > 0.2} == {item} - {None}
    assert (
        items["benefits_paid"] == approx(-1224)
        and abs(items["experience"] * (item != "experience")) < 1e-6
    )


def test_exits_joiners_assets_and_a_basis_added_later(project):
    leavers = "S,1970-01-01,M,deferred,,65,100,,,,1,{}\nT,1970-01-01,M,deferred,,65,100,,,,1,{}\n"
    write_year(project, 0, leavers.format(",,", ",,"))
    project.value(OPENING)
    joiners = (
        "J,1990-01-01,F,active,,65,,500,1,,1,,,\nN,1950-01-01,F,retired,2025-12-31,,10,,,,1,,,\n"
    )
    write_year(
        project,
        1,
        leavers.format("2025-03-01,settlement,2000", "2025-03-01,transfer,900") + joiners,
        BASIS + 'bases.ias = { interest.rate = 0.05, expenses = [], analyses = ["movements"] }',
    )
    assert "bases.ias is not compared with 2024-12-31" in project.value()
    items, values = (
        accounts(project, contributions=4000),
        dict(project.sql("select policy_id, epv from latest_policy_values").rows()),
    )
    released = project.sql(
        "select epv from policy_values where policy_id = 'S' order by valuation_date"
    )["epv"][0] * 1.04 ** (61 / 360)
    first_cost = project.sql("select service_cost from portfolio order by valuation_date")[
        "service_cost"
    ][0]
    expected = {
        "settlements": -2000,
        "settlement_loss": 2000 - released,
        "benefits_paid": -2124,
        "transfers_in": values["N"],
        "service_cost": first_cost + values["J"] / 1.04,
        "funded_status": 53_000 - sum(values.values()),
    }
    assert {name: items[name] for name in expected} == approx(expected)
    # The leavers' values go on 1 March, and the pension on 1 July.
    on_flows = 2 * released * (1.04 ** (299 / 360) - 1) + 1224 * (1.04 ** (179 / 360) - 1)
    assert items["interest_income"] == approx(2000 + (1.04**0.5 - 1) * 4000 - on_flows, abs=0.5)
    assert items["other_return"] == approx(3000 - 4000 + 4124 - items["interest_income"])
    assert (
        items["payments_year_1"] == approx(1200 * 1.02**2 + 10)
        and items["sensitivity_interest_up_100bp"] < 0
    )
    before = project.sql("from basis_totals")
    outcome = project.run(
        "accounts",
        "--from",
        OPENING,
        "--to",
        CLOSING,
        "--basis",
        "ias",
        "--paid",
        "5",
        "--format",
        "json",
    )
    printed = {row["item"]: row["amount"] for row in json.loads(outcome.out)}
    assert "valued afresh" in outcome.err and (
        printed["discount_rate"],
        printed["benefits_paid"],
    ) == approx((0.05, -5))
    assert printed["opening"] < items["opening"] and project.sql("from basis_totals").equals(before)
    steps, totals = (
        dict(dewitt.bridge(project.config, "main", "ias").rows()),
        dict(project.sql("select basis, reserve from latest_basis_totals").rows()),
    )
    assert (steps["main"], steps["ias"]) == approx((totals["main"], totals["ias"]))
    assert {step for step, amount in steps.items() if amount} == {
        "main",
        "interest",
        "expenses",
        "ias",
    }


@pytest.mark.parametrize("months", [4, thorough(1)])
def test_the_months_add_up_to_the_year_and_its_opening_is_spared(project, months):
    project.configure('keep_detail_days = 0\nkeep_detail_on = ["year_end"]', analyses=["movements"])
    days = pl.date_range(
        date(2024, 12, 1), date(2025, 12, 1), f"{months}mo", eager=True
    ).dt.month_end()
    for day in days:
        project.value(day)
    year = dict(dewitt.movements(project.config, OPENING, CLOSING).rows())
    parts = project.sql("select step, amount from movements order by valuation_date, step_order")
    opening, payments, closing = (
        parts.filter(step=step)["amount"] for step in ("opening", "payments", "closing")
    )
    assert [year[step] for step in ("opening", "payments", "closing")] == approx(
        [opening[0], payments.sum(), closing[-1]]
    )
    assert (
        "The nearest date that has them is"
        in project.run("accounts", "--from", days[1], "--to", CLOSING).err
    )


def test_movements_on_each_policys_own_rate_and_without_spouses(project):
    rows = "policy_id,birth_date,start_date,annual_amount,rate,birth_date_2,survivor_share,death_date\nA,1950-01-01,2015-01-01,100,0.03,,,\nB,1950-01-01,2015-01-01,100,0.06,1955-01-01,0.5,2025-06-01\n"
    project.write("policies.csv", rows)
    project.configure(
        'bases.own = { interest.rate_column = "rate", first_life_only = true, analyses = ["movements", "fund"] }'
    )
    project.value(OPENING)
    project.value()
    steps = dict(project.sql("select step, amount from basis_movements").rows())
    a, b = project.sql("select epv from basis_values order by valuation_date, policy_id")["epv"][:2]
    assert steps["unexplained"] == approx(0, abs=1e-9)
    assert steps["interest"] == approx(0.03 * (a - 100) + 0.06 * (b - 100), rel=1e-3)
    margins = dict(project.sql("select method, margin from latest_basis_fund_requirements").rows())
    assert margins["systematic"] == approx(margins["exact"], rel=0.1)


def test_a_better_rule_of_increase_is_past_service_once_it_is_named(project):
    write_year(project, 0)
    project.value(OPENING)
    write_year(project, 1, basis=BASIS.replace('cpi.index = "cpi"', "cpi.rate = 0.03"))
    project.value(CLOSING)
    plain = accounts(project)
    improvement = plain["financial_assumptions"]
    assert improvement > 1000
    for more in (0, 50):
        named = accounts(project, past_service=improvement + more)
        assert named["financial_assumptions"] == approx(0, abs=1e-6)
        assert named["experience"] == approx(plain["experience"] - more, abs=1e-6)
