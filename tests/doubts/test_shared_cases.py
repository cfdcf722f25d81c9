"""The shared folder's small inputs that gave a wrong figure, each with its right result."""

import json

import pytest
from pytest import approx

MARCH = "2026-03-31"
IN_MARCH = (
    "retirement-taken-for-an-exit",
    "spouse-amount-on-first-tranche",
    "tranche-default-loses",
)
POLICIES = "[policies]"


def state(line):
    return POLICIES, f"{POLICIES}\n{line}"


def earned(tranche, is_earned):
    return f"tranches.{tranche}={{", f"tranches.{tranche}={{still_earned={is_earned},"


def edit(project, *changes):
    text = project.config.read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    project.config.write_text(text, "utf-8")


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("benefit-in-a-cell", "unread_column", ['"form"']),
        ("hidden-rows", "hidden_rows", ["row 3"]),
        ("improvement-as-change", "rising_mortality", ['falls = "negative"']),
        ("second-amount-ignored", "unread_column", ['"Element B"', '"XS"']),
        ("abbreviated-benefit-columns", "unread_column", ['"guar_years"', '"surv_pct"']),
        ("eiopa-workbook-old-date", "stale_curve", ["2016-01-31"]),
        ("survivor-twice-unwarned", "survivor_twice", ["rows 2 and 4"]),
        ("linker-nominal-not-uplifted", "linked_nominal", ["index_ratio"]),
    ],
)
def test_in_doubt(case, name, code, words):
    said = " ".join(map(str, case(name).doubts()[code].values()))
    assert [text for text in words if text not in said] == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("totals-row-with-no-label", "row 5, annual_amount: the sum of other rows'"),
        ("active-with-a-retirement-date", "give a retirement_age"),
        ("leaver-still-in-service", "row 2, leaving_date: in the past for a member in service"),
        ("death-date-in-the-future", "row 2, death_date: a death after the day of the run"),
    ],
)
def test_rejected(case, name, words):
    assert words in case(name).refusal()


@pytest.mark.parametrize(
    ("name", "changes", "reserve"),
    [
        ("pop-up-already-popped", [state("member_share_applied = true")], 16131.70),
        (
            "select-attained-age-unmarked",
            [('"table.csv"', '"table.csv"\nselect_by = "attained_age"')],
            14244.78,
        ),
        (
            "deferred-certain",
            [("policies.", 'policies.defaults.early_death = "guarantee"\npolicies.')],
            2 * 45769.58,
        ),
    ],
)
def test_valued_once_the_fact_is_stated(case, name, changes, reserve):
    project = case(name)
    assert project.doubts()
    edit(project, *changes)
    assert not project.doubts()
    assert project.reserve() == approx(reserve, abs=0.011)


@pytest.mark.parametrize(
    ("name", "changes", "reserve"),
    [
        ("retirement-taken-for-an-exit", [], 147018.50),
        ("spouse-amount-on-first-tranche", [], 186340.01),
        ("tranche-default-loses", [], 9615.08),
        (
            "old-accrual-still-earned",
            [earned("sixtieths", "false"), earned("eightieths", "true")],
            125172.83,
        ),
        (
            "cash-tranche-stops-the-pension",
            [earned("pension", "true"), earned("cash", "true")],
            99482.20,
        ),
        (
            "active-past-a-tranche-age",
            [earned("barber", "false"), earned("main", "true")],
            374582.22,
        ),
        ("bridge-commuted-as-for-life", [], 151590.60),
        ("cash-above-the-allowance", [], 1386309.52),
        (
            "death-in-service-for-life",
            [("defaults={", 'defaults={death_benefit_until="start",')],
            114078.18,
        ),
        ("revaluation-in-whole-years", [("gmp={", 'gmp={revalues="whole_years",')], 67094.43),
        ("known-increase-not-used", [], 144973.48),
        ("report-misstates-early-spread", [], 4224.09),
    ],
)
def test_a_scheme(case, name, changes, reserve):
    project = case(name)
    edit(project, *changes)
    day = MARCH if name in IN_MARCH else "2025-12-31"
    assert not project.doubts(day) and project.reserve() == approx(reserve, abs=0.006)


@pytest.mark.parametrize(
    ("name", "changes", "query", "expected"),
    [
        (
            "named-basis-keeps-early-rate",
            [("interest={spread=0.005}", "interest={spread=0.005,before_start=false}")],
            "select reserve from bi.reserves where basis = 'lowdep'",
            [5617.26],
        ),
        (
            "old-accrual-still-earned",
            [earned("sixtieths", "false"), earned("eightieths", "true")],
            "select service_cost from portfolio",
            [4081.72],
        ),
        (
            "cash-tranche-stops-the-pension",
            [earned("pension", "true"), earned("cash", "true")],
            "select service_cost from portfolio",
            [4974.11],
        ),
        (
            "lump-sum-keeps-pay-growth",
            [("expenses=[]", "expenses=[]\nactives=[]\ncommutation=[]")],
            "select reserve from bi.reserves where basis = 'lump_sum'",
            [47101.35],
        ),
        (
            "risk-margin-with-spread",
            [],
            "select reserve, risk_margin, longevity_capital from capital, portfolio",
            [450610.04, 24839.37, 25839.43],
        ),
        (
            "scenario-rate-with-spread",
            [],
            "select reserve, assets from sensitivities where scenario = 'same_rate'",
            [135497.90, 150807.42],
        ),
        (
            "capital-ignores-reinsurance",
            [],
            "select net_longevity_capital, net_risk_margin from capital",
            [783.42, 549.74],
        ),
        ("longevity-shock-offset", [], "select longevity_capital from capital", [7834.18]),
    ],
)
def test_other_figures(case, name, changes, query, expected):
    project = case(name)
    edit(project, *changes)
    assert not project.doubts()
    assert list(project.sql(query).row(0)) == approx(expected, abs=0.006)


def test_a_survivors_pension_is_reduced_once(case):
    project = case("survivor-reduced-twice")
    assert not project.doubts("2025-12-15") and "survivor_share" in project.doubts("2025-12-16")
    edit(project, ("policies.", "policies.survivor_share_applied = true\npolicies."))
    assert not project.doubts("2025-12-16") and project.reserve() == approx(60382.21, abs=0.006)
    changes = project.sql("select sum(amount) from movements where step = 'data_changes'")
    assert changes.item() == approx(0, abs=1e-6)


def test_an_increase_that_is_booked_early(case):
    project = case("escalation-booked-early")
    assert not project.doubts("2025-12-12") and "early_increase" in project.doubts("2025-12-15")
    header, row = (project.folder / "2025-12-15.csv").read_text().split()
    project.write("2025-12-15.csv", f"{header},amount_date\n{row},2025-12-16\n")
    assert not project.doubts("2025-12-15") and project.reserve() == approx(215700.40, abs=0.006)


def studied(project, start):
    outcome = project.run("study", "--from", start, "--to", "2026-01-01", "--format", "json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)[-1]


def test_the_dead_keep_the_pension_that_they_had(case):
    total = studied(case("study-amount-frozen-at-death"), "2016-01-01")
    assert [total["amount_ratio"], total["suggested_multiplier"]] == approx([1, 1], abs=0.005)


def test_a_widow_is_exposed(case):
    project = case("study-omits-second-lives")
    total = studied(project, "2021-01-01")
    found = [total[name] for name in ("exposure", "actual_deaths", "expected_deaths")]
    assert found == approx([9.5, 1, 0.254203], abs=1e-6)


def test_a_coupon_at_the_end_of_august(case):
    project = case("month-end-coupon-lost")
    assert not project.doubts("2025-08-29")
    assert project.sql("select assets from funding").item() == approx(1021362.94, abs=0.006)
