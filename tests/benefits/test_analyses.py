"""The benefits in funds, cash flows, stresses, movements, `explain` and `verify`."""

import json
import random
import re
from datetime import date

import books
import numpy as np
import pensions
import polars as pl
import pytest
import reference
import reference_benefits
from bases import CURVE, IAM, SULT
from conftest import dewitt as run
from conftest import thorough, verified_on
from pytest import approx

import dewitt

DAY = date(2025, 12, 31)


def steps(project):
    return dict(project.sql("select step, amount from latest_movements order by step_order").rows())


def test_every_analysis_of_a_book_with_every_benefit(project):
    policies = pensions.random_book(5, DAY, 60)
    project.write("policies.csv", books.as_frame(policies))
    shifted = {"rpi": pensions.INFLATION["rpi"] | {"spread": 0.01}, "cpi": {"rate": 0.034}}
    scenario = '[[scenarios]]\nname = "1bp"\ninflation_shift = 0.0001'
    project.configure(
        pensions.as_toml(project), 'segments = ["increases"]', analyses=None, rest=scenario
    )
    assert "of which expenses" in project.value()
    book = project.sql("select * from portfolio").row(0, named=True)
    epv, expenses = project.sql("select sum(epv), sum(expenses) from policy_values").row(0)
    assert (book["reserve"], book["expenses"]) == approx((epv + expenses, expenses))
    assert project.sql("select sum(expenses) from segments").item() == approx(expenses)
    flows = project.sql("select * from cash_flows")
    assert flows["present_value"].sum() == approx(book["reserve"], rel=1e-12)
    discounts = (flows["present_value"] / flows["expected_payment"]).fill_nan(0)
    assert flows["expenses"].dot(discounts) == approx(expenses, rel=2e-3)
    assert 0 < flows["on_death"].sum() < (flows["expected_payment"] - flows["expenses"]).sum()
    changes = dict(project.sql("select scenario, change from sensitivities").rows())
    assert project.sql("select ie01 from interest_risk").item() == approx(changes["1bp"])
    assert changes["inflation_down_100bp"] < 0 < changes["1bp"]
    assert project.run("verify").status == 0
    for policy in policies[:3]:
        assert project.run("explain", policy["policy_id"]).status == 0
    page = (project.out / "reports" / f"{DAY}.html").read_text()
    for words in (
        "Inflation 1% a year higher",
        "IE01",
        "in sums on death",
        "at most 3%",
        "Assumed spouse",
    ):
        assert words in page

    for top, extra, name in (
        (pensions.as_toml(project, inflation=shifted), {}, "inflation_up_100bp"),
        (pensions.as_toml(project), {"interest": "rate = 0.05"}, "interest_up_100bp"),
        (
            pensions.as_toml(project),
            {"mortality": 'table = "sult"\nmultiplier = 0.8'},
            "mortality_down_20pct",
        ),
    ):
        project.configure(top, **extra)
        project.value()
        assert project.reserve() - book["reserve"] == approx(changes[name]), name


@pytest.mark.parametrize("threads", ["1", thorough("7")])
def test_every_benefit_to_the_bit_whatever_the_threads(project, threads):
    project.write("policies.csv", books.as_frame(pensions.random_book(6, DAY, 60)))
    project.configure(pensions.as_toml(project), analyses=None, rest="[capital]")
    project.value()
    printed = verified_on(threads, project)
    assert re.search(r"policy_values +identical", printed), printed
    assert re.search(r"run_off +identical", printed), printed


def test_the_exact_fund_against_simulation(project):
    policies = pensions.random_book(7, DAY, 25, youngest=88)
    project.write("policies.csv", books.as_frame(policies))
    project.write(
        "q.csv", pl.DataFrame({"age": range(60, 106), "qx": [SULT[age] for age in range(60, 106)]})
    )
    untailed = 'table = "q.csv"\nextend_to = 105'
    project.configure(pensions.as_toml(project), mortality=untailed, analyses=["fund"])
    project.value()
    table = reference.Table({age: SULT[age] for age in range(60, 106)})
    assumptions = reference.Assumptions(
        DAY, {"M": table, "F": table}, {1: 0.04}, **pensions.SECTIONS
    )
    draws, totals = np.random.default_rng(1), 0
    for policy in policies:
        values, chances = reference_benefits.outcomes(policy, assumptions)
        totals += draws.choice(values, 200_000, p=chances / chances.sum())
    expenses, deviation = project.sql("select expenses, std_dev from portfolio").row(0)
    fund = project.sql("select fund from fund_requirements where method = 'exact'").item()
    assert fund == approx(np.quantile(totals, 0.95) + expenses, abs=0.03 * deviation)


def as_expected_later(policy, assumptions, end, rng):
    """With the increases that the basis expects, and perhaps some deaths."""
    start, later = assumptions.day, dict(policy)
    elapsed = min(reference.time(end), reference.time(policy["start_date"])) - reference.time(start)
    amount = policy["annual_amount"] * reference_benefits.revalued(
        policy, assumptions, float(elapsed)
    )
    for day, rate in (
        reference_benefits.increases(policy, assumptions, 20) if "increases" in policy else ()
    ):
        amount *= 1 + rate * (start < day <= end)
    years = sum(
        start < reference.add_months(policy["start_date"], 12 * n) <= end for n in range(1, 20)
    )
    amount = amount * (1 + policy.get("escalation_rate", 0)) ** years + years * policy.get(
        "escalation_amount", 0
    )
    later["annual_amount"] = round(amount, 2)
    if "survivor_amount" in policy:
        later["survivor_amount"] = round(
            policy["survivor_amount"] * amount / policy["annual_amount"], 2
        )
    for life in ("", "_2"):
        if f"sex{life}" in policy and f"death_date{life}" not in policy and rng.random() < 0.25:
            later[f"death_date{life}"] = start + (end - start) * rng.uniform(-0.2, 1)
    if "death_date" in later and "birth_date_2" in later:
        later.pop("spouse_probability", None)
    return later


@pytest.mark.parametrize(
    ("start", "end", "top"),
    [
        (date(2024, 12, 31), DAY, "partition_size = 60"),
        thorough(date(2025, 2, 28), date(2025, 3, 1), 'due_on_valuation_date = "paid"'),
        thorough(date(2025, 12, 30), DAY, ""),
        thorough(
            date(2023, 7, 14),
            date(2026, 4, 1),
            'age_basis = "nearest"\nfractional_ages = "constant_force"',
        ),
    ],
)
def test_nothing_is_unexplained(project, start, end, top):
    policies, rng = pensions.random_book(3, start, 100, youngest=60), random.Random(2)
    assumptions = reference.Assumptions(start, {}, {}, **pensions.SECTIONS)
    later = [as_expected_later(policy, assumptions, end, rng) for policy in policies]
    project.write(f"{start}.csv", books.as_frame(policies[3:]))
    project.write(f"{end}.csv", books.as_frame(later[:-3]))
    project.write("curve.csv", CURVE)
    top += "\n" + pensions.as_toml(project)
    project.configure(
        top,
        'segments = ["marital"]',
        "{date}.csv",
        'curve = "curve.csv"',
        IAM + "\nwidowed = { multiplier = 1.4 }",
        ["movements", "experience"],
    )
    project.value(start)
    project.value(end)
    found = steps(project)
    assert found["closing"] == approx(project.reserve())
    assert found["expenses"] == approx(
        np.diff(project.sql("select expenses from portfolio order by valuation_date")["expenses"])[
            0
        ]
    )
    assert abs(found["unexplained"]) < 1e-9 * found["closing"]
    assert (
        project.sql(
            "select max(abs(amount)) from segment_movements where step = 'unexplained'"
        ).item()
        < 1e-3
    )
    # These extracts leave `paid_to_date` as it was.
    changed = project.sql(
        "select * from policy_movements where event = 'changed' and changed_fields != 'paid_to_date'"
    )
    assert changed.is_empty()
    assert abs(found["inflation"]) < 1e-5 * found["closing"]


RULES = 'inflation.rpi.rate = {}\nincreases.lpi = {{ index = "rpi", floor = 0.0, cap = 0.05, on = "04-01" }}'


def two_dates(project, header, before, after, top="", later_top=None):
    for day, rows, keys in (("2024-12-31", before, top), ("2025-12-31", after, later_top or top)):
        project.write(
            "policies.csv",
            f"policy_id,birth_date,sex,start_date,{header}\n"
            + "".join(f"P{n},1954-12-31,M,2020-12-31,{row}\n" for n, row in enumerate(rows)),
        )
        project.configure(keys, analyses=["movements", "experience"])
        project.value(day)
    found = steps(project)
    assert found["unexplained"] == approx(0, abs=1e-7)
    return found


def test_an_actual_increase_is_inflation_and_a_doubling_is_not(project):
    found = two_dates(
        project,
        "annual_amount,increases",
        ["100,LPI"] * 2,
        ["104.5,LPI", "206,LPI"],
        RULES.format(0.03),
        RULES.format(0.02),
    )
    at_3, at_2 = (
        dewitt.Annuity(dewitt.basis("sult", 0.04), age=71, escalation_rate=rate).epv
        for rate in (0.03, 0.02)
    )
    assert (found["inflation"], found["data_changes"]) == approx((1.5 * at_3, 103 * at_3))
    assert found["inflation_basis"] == approx(310.5 * (at_2 - at_3))
    assert project.sql("select policy_id, event from policy_movements").rows() == [
        ("P1", "changed")
    ]


def test_a_death_pays_its_lump_sums(project):
    header = "annual_amount,death_benefit,refund,refund_amount,paid_to_date,death_date"
    before, after = (
        ["100,500,cash,1000,400,"] * 2,
        ["100,500,cash,1000,500,2025-12-30", "100,500,cash,1000,500,"],
    )
    found = two_dates(project, header, before, after)
    # They are due on the valuation date, so they have yet to be paid.
    assert (found["payments"], found["owed"]) == approx((-2 * 100, -500 - 500))
    assert found["data_changes"] == 0


def test_what_becomes_of_an_assumed_spouse_is_mortality(project):
    header = "annual_amount,marital,death_date,birth_date_2,sex_2,survivor_share"
    after = [
        "100,unknown,2025-06-01,,,",
        "100,married,2025-06-01,1960-02-02,F,0.5",
        "100,married,,1950-02-02,F,0.5",
        "100,single,,,,",
    ]
    top = 'spouses = [{ when = { marital = "unknown" }, probability = 0.8, age_difference = -3, survivor_share = 0.5 }]'
    found = two_dates(project, header, ["100,unknown,,,,"] * 4, after, top)
    assert found["data_changes"] == 0 and found["payments"] == -400
    assert project.sql("select distinct life from experience").item() == "first"


def test_a_persons_policies_share_the_expense_across_partitions(project):
    project.write(
        "policies.csv", "policy_id,life_id,age,annual_amount\n1,a,70,5\n2,b,70,5\n3,a,70,5\n"
    )
    project.configure("partition_size = 1\nexpenses = [{ per_policy = 30 }]")
    project.value()
    one, other, two = project.sql("select expenses from policy_values order by policy_id")[
        "expenses"
    ]
    assert one == two == approx(other / 2)


def test_quote_and_factors_take_a_configurations_basis(project):
    project.configure(pensions.as_toml(project))
    words = (
        "--config",
        project.config,
        "--sex",
        "M",
        "--increases",
        "LPI",
        "--when",
        "marital=unknown",
        "--date",
        DAY,
        "--format",
        "json",
    )
    quoted, (factor,) = (
        json.loads(run(*first, *words).out)
        for first in (("quote", "--age", 65), ("factors", "--ages", 65))
    )
    annuity = dewitt.Annuity(
        dewitt.basis("sult", 0.04, **pensions.SECTIONS),
        DAY,
        age=65,
        sex="M",
        increases="lpi",
        marital="unknown",
    )
    for found in (quoted, factor):
        assert (found["epv"], found["expenses"]) == approx((annuity.epv, annuity.expenses))
    assert "Leave --rate out" in run("quote", "--age", 65, "--rate", 0.03, *words).err
