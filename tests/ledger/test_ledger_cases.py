"""The small histories in the shared folder that once went wrong, each with its right result."""

import polars as pl
import pytest
from pytest import approx

import dewitt

YEAR = ("2024-12-31", "2025-12-31")


def valued(project):
    """Every date that the case has an extract for."""
    days = sorted(path.stem for path in project.folder.glob("20*.csv"))
    for day in days:
        project.value(day)
    return days


def accounts(project, days, basis="main"):
    return dict(dewitt.accounts(project.config, days[0], days[-1], basis).rows())


def steps(project, first, last):
    found = dict(dewitt.movements(project.config, first, last).rows())
    assert found["unexplained"] == approx(0, abs=1e-5)
    return found


def assert_has(found, expected):
    assert {name: found.get(name, 0) for name in expected} == approx(expected, abs=0.011)


@pytest.mark.parametrize(
    ("name", "items"),
    [
        (
            "accounts-forget-midyear",
            {
                "benefits_paid": -106000,
                "settlements": -95000,
                "closing": 122920.49,
                "financial_assumptions": 0,
            },
        ),
        (
            "settlement-at-year-end",
            {"settlement_loss": 0, "financial_assumptions": -267839.24, "expense": 0},
        ),
        ("settlement-in-the-year", {"settlement_loss": 0, "closing": 97386.65}),
        ("financial-loss-with-no-change", {"financial_assumptions": 0}),
        ("death-grant-not-paid", {"benefits_paid": -50000}),
        ("accounts-give-last-years-rate", {"discount_rate": 0.06, "opening_discount_rate": 0.05}),
        ("gmp-split-at-65", {"transfers_in": 0, "closing": 173056.72}),
        ("joiner-with-past-service", {"service_cost": 14756.90, "transfers_in": 184267.42}),
        ("paid-at-expected-increase", {"benefits_paid": -13200, "closing": 157923.40}),
        (
            "new-business-paid",
            {"benefits_paid": -11012, "transfers_in": 116539.46, "financial_assumptions": 0},
        ),
    ],
)
def test_accounts(case, name, items):
    project = case(name)
    assert_has(accounts(project, valued(project)), items)


@pytest.mark.parametrize(
    ("name", "last", "whole"),
    [
        ("death-reversed", {"mortality": 112333.46, "data_changes": 0}, {"mortality": 27.18}),
        ("cancelled-between-dates", {"payments": -3000}, {}),
        ("refund-on-reversed-death", {"payments": 176000, "data_changes": 0}, {"payments": 0}),
        ("refund-owed-not-reserved", {"payments": 0, "interest": 143.84, "owed": -175642.57}, {}),
        ("suspended-counted-as-paid", {"payments": 0, "owed": -3000, "closing": 112609.47}, {}),
        ("reinstated-as-new-business", {"exits": 112333.46, "new_business": 0}, {}),
        ("correction-taken-for-a-death", {"mortality": 5.98, "data_changes": 3205.65}, {}),
        ("increase-booked-late", {"data_changes": 0}, {"data_changes": 0, "payments": -1040}),
        ("top-up-taken-for-inflation", {"inflation": 0, "data_changes": 36177.35}, {}),
    ],
)
def test_movements(case, name, last, whole):
    days = valued(project := case(name))
    assert_has(steps(project, *days[-2:]), last)
    assert_has(steps(project, days[0], days[-1]), whole)
    assert project.run("verify").status == 0


def test_erasing_changes_no_period(case):
    valued(project := case("accounts-after-erase"))
    before = accounts(project, YEAR), steps(project, *YEAR)
    assert project.run("erase", "--policy-id", "B").status == 0
    assert steps(project, *YEAR) == before[1]
    assert_has(accounts(project, YEAR), dict([*before[0].items()][:12]))
    assert project.sql("select policy_id from payments")["policy_id"].to_list() == ["A"]


def test_a_joiner_on_a_named_basis(case):
    valued(project := case("joiner-on-named-basis"))
    items = accounts(project, YEAR, "accounting")
    assert items["transfers_in"] == approx(0, abs=1e-6) and items["service_cost"] > 0


def test_a_widow_continues_the_member(case):
    (project := case("new-widow-as-a-transfer")).value("2025-03-31")
    assert "new_survivor" in project.doubts("2026-03-31")
    rows = (project.folder / "2026-03-31.csv").read_text().splitlines()
    named = map(",".join, zip(rows, ("survivor_of", "", "P1"), strict=True))
    project.write("2026-03-31.csv", "\n".join(named))
    assert list(project.doubts("2026-03-31")) == ["max_policy_change"]
    project.value("2026-03-31")
    items = accounts(project, ("2025-03-31", "2026-03-31"))
    assert_has(items, {"transfers_in": 0, "benefits_paid": -15833.33, "closing": 93694.82})
    assert project.run("erase", "--policy-id", "P1").status == 0
    stored = pl.read_parquet(next(project.out.glob("lake/policies/*2026-03-31/*")), glob=False)
    assert stored["survivor_of"].to_list() == ["(erased)"]


def test_cash_is_never_guessed(case):
    (project := case("early-retiree-given-cash")).value(YEAR[0])
    assert "no_cash" in project.doubts()
    project = case(
        "early-retiree-given-cash", "defaults.frequency=12", "defaults={frequency=12,cash_taken=0}"
    )
    assert not project.doubts()
    assert_has(accounts(project, YEAR), {"benefits_paid": -4550})


def test_interest_at_each_policys_own_rate(case):
    valued(project := case("accounts-on-locked-rates"))
    items = accounts(project, YEAR, "locked")
    assert_has(
        items, {"interest_cost": 12845.88, "financial_assumptions": 0, "paid_from_assets": -6000}
    )
    assert items["interest_income"] == approx(1305, abs=5)


def test_one_who_comes_and_goes_is_counted(case):
    valued(project := case("cancelled-between-dates"))
    assert project.sql("select reason, paid from exits").rows() == [("cancelled", 150000)]
    assert project.sql("select sum(actual_deaths) from experience").item() == 1
    assert project.sql("select policy_id, kind, event_date from events").rows() == [
        ("B", "entry", "2025-12-03"),
        ("C", "entry", "2025-12-03"),
        ("B", "exit", "2025-12-19"),
        ("C", "death", "2025-12-20"),
    ]


def test_a_study_begins_at_issue(case):
    project = case(
        "study-before-on-risk",
        "analyses",
        'policies.columns.issue_date = "purchase_date"\nanalyses',
    )
    outcome = project.run("study", "--from", "2021-01-01", "--to", "2026-01-01", "--format", "csv")
    assert float(outcome.out.splitlines()[-1].split(",")[4]) == approx(332.32, abs=0.01)
