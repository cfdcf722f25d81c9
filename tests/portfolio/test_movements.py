"""Movements and experience, by hand and on random books."""

import random
from datetime import date

import books
import numpy as np
import pytest
import reference
from bases import CURVE, IAM, SULT
from conftest import thorough
from pytest import approx

import dewitt
from dewitt.transforms import sample


def steps(project, day="2025-12-31"):
    return dict(
        project.sql(
            f"select step, amount from movements where valuation_date = '{day}' order by step_order"
        ).rows()
    )


def test_movements_of_a_small_book_by_hand(project):
    header = "policy_id,birth_date,annual_amount,start_date,escalation_rate,death_date\n"
    project.write(
        "2024-12-31.csv",
        header
        + "".join(
            f"{name},1954-12-31,100,2020-12-31,0.03,\n"
            for name in ("stays", "dies", "leaves", "changes")
        ),
    )
    rows = [
        "stays,1954-12-31,103,2020-12-31,0.03,",
        "dies,1954-12-31,103,2020-12-31,0.03,2025-06-01",
        "changes,1954-12-31,206,2020-12-31,0.03,",
        "joins,1954-12-31,309,2025-12-31,0.03,",
    ]
    project.write("2025-12-31.csv", header + "\n".join(rows))
    project.configure(files="{date}.csv", analyses=["movements", "experience"])
    project.value("2024-12-31")
    assert project.sql("select count(*) from movements").item() == 0
    project.configure(
        files="{date}.csv",
        analyses=["movements", "experience"],
        interest="rate = 0.05",
        mortality='table = "sult"\nmultiplier = 0.9',
    )
    project.value()

    def unit(age, rate=0.04, multiplier=1):
        return dewitt.Annuity(
            dewitt.basis("sult", rate),
            age=age,
            escalation_rate=0.03,
            mortality_multiplier=multiplier,
        ).epv

    later, q = 103 * unit(71), SULT[70]
    assert steps(project) == approx(
        {
            "opening": 400 * unit(70),
            "interest": 0.04 * 400 * (unit(70) - 1),
            "payments": -400,
            "mortality": (4 * q - 1) * later,
            "exits": -later,
            # It enters on the closing date, so on the new basis.
            "new_business": 309 * unit(71, 0.05, 0.9),
            "data_changes": later,
            "mortality_basis": 309 * (unit(71, multiplier=0.9) - unit(71)),
            "interest_basis": 309 * (unit(71, 0.05, 0.9) - unit(71, 0.04, 0.9)),
            "unexplained": 0,
            "closing": project.reserve(),
        },
        abs=1e-8,
    )
    assert project.sql("select policies from movements order by step_order")[
        "policies"
    ].to_list() == [4, 0, 0, 0, -1, 1, 0, 0, 0, 0, 4]
    assert project.sql("select annual_amount from movements order by step_order")[
        "annual_amount"
    ].to_list() == approx([400, 0, 12, 0, -103, 309, 103, 0, 0, 0, 721])
    assert set(
        project.sql("select policy_id, event, changed_fields from policy_movements").rows()
    ) == {
        ("dies", "died", None),
        ("leaves", "left", None),
        ("changes", "changed", "annual_amount"),
        ("joins", "joined", None),
    }
    deaths = project.sql("select * from experience_to_date").row(0, named=True)
    assert (
        deaths["age_band"],
        deaths["lives"],
        deaths["actual_deaths"],
        deaths["actual_amount"],
    ) == ("70-79", 4, 1, 100)
    # The exact Poisson interval for one death is 0.0253 to 5.572.
    assert (deaths["expected_deaths"], deaths["deaths_ratio_high"]) == approx(
        (4 * q, 5.572 / (4 * q)), rel=0.005
    )
    assert 0 < deaths["deaths_ratio_low"] < 0.03 / (4 * q)


def later_book(policies, start, end, rng):
    """The same policies at a later date, with their scheduled changes and some deaths."""
    later = []
    for policy in policies:
        policy = policy | {"start_date": policy["start_date"] or start}
        rises = sum(
            start < reference.add_months(policy["start_date"], 12 * n) <= end for n in range(1, 60)
        )
        grown = policy["annual_amount"] * (1 + policy.get("escalation_rate", 0)) ** rises
        policy["annual_amount"] = max(
            0, round(grown + rises * policy.get("escalation_amount", 0), 2)
        )
        for life in ("", "_2"):
            if policy.get("age" + life):
                policy["age" + life] += float(reference.time(end) - reference.time(start))
            if "sex" + life in policy and not policy["death_date" + life] and rng.random() < 0.2:
                policy["death_date" + life] = start + (end - start) * rng.uniform(-0.2, 1)
        later.append(policy)
    return later


@pytest.mark.parametrize(
    ("start", "end", "top"),
    [
        (date(2024, 12, 31), date(2025, 12, 31), ""),
        thorough(date(2025, 2, 28), date(2025, 3, 1), 'due_on_valuation_date = "paid"'),
        thorough(date(2025, 1, 30), date(2025, 1, 31), "partition_size = 70"),
        thorough(
            date(2023, 7, 14),
            date(2026, 2, 28),
            'age_basis = "nearest"\nfractional_ages = "constant_force"',
        ),
    ],
)
def test_nothing_is_unexplained_and_escalation_is_no_data_change(project, start, end, top):
    policies = [
        policy | {"product": "ab"[at % 2]}
        for at, policy in enumerate(books.random_book(11, start, 200))
    ]
    later = later_book(policies, start, end, random.Random(4))[5:][::-1]
    later[0]["product"] = "c"
    project.write(f"{start}.csv", books.as_frame(policies))
    project.write(f"{end}.csv", books.as_frame(later))
    project.write("curve.csv", CURVE)
    project.configure(
        top,
        'segments = ["product"]',
        "{date}.csv",
        'curve = "curve.csv"',
        IAM,
        ["movements", "experience"],
    )
    project.value(start)
    project.value(end)
    found = steps(project, end)
    assert abs(found["unexplained"]) < 1e-9 * found["closing"]
    assert found["data_changes"] == approx(0, abs=1e-9 * found["closing"])
    assert (found["mortality_basis"] != 0) == ("nearest" in top)
    assert project.sql("select count(*) from policy_movements where event = 'changed'").item() == 0
    remainders = project.sql(
        "select amount, policies, annual_amount from segment_movements where step = 'unexplained'"
    )
    assert remainders.height == 3 and np.abs(remainders.to_numpy()).max() < 1e-8 * found["closing"]
    assert project.sql(
        "select bool_and(abs(amount - reserve) < 1e-3) from segment_movements join segments using (valuation_date, segment, value) where step = 'closing'"
    ).item()


@pytest.mark.thorough
def test_back_filling_keeps_the_next_date_right(project):
    project.configure(analyses=["movements", "experience"])
    for day in ("2025-01-31", "2025-12-31", "2025-06-30"):
        project.value(day)
    filled = steps(project)
    assert filled["opening"] == steps(project, "2025-06-30")["closing"]
    project.value("2025-12-31")
    assert steps(project) == filled
    project.configure(analyses=[], interest="rate = 0.03")
    project.value("2025-06-30")
    assert steps(project)["opening"] > filled["opening"] and steps(project)["interest_basis"] < 0
    assert project.sql("select distinct previous_date from experience").item() == "2025-06-30"


def test_new_business_that_the_old_basis_cannot_value(project):
    project.configure(
        mortality='when = { product = ["gold", "silver"] }\ntable = "sult"', analyses=["movements"]
    )
    project.value("2025-06-30")
    project.write(
        "policies.csv",
        project.folder.joinpath("policies.csv").read_text() + "N,2015-01-01,F,100,,1,child\n",
    )
    project.configure(mortality='table = "us2006_male"', analyses=["movements"])
    project.value()
    found = steps(project)
    assert found["new_business"] == approx(
        project.sql("select epv from policy_values where policy_id = 'N'").item()
    )
    assert found["unexplained"] == approx(0, abs=1e-6) and found["data_changes"] == 0


def test_no_death_is_expected_from_a_30th_to_a_31st(project):
    book = sample.synthetic_book(50, date(2025, 12, 30))
    project.write("policies.csv", book)
    project.configure(analyses=["experience"], mortality='table = "iam2012_male"')
    project.value("2025-12-30")
    project.value("2025-12-31")
    found = project.sql("select expected_deaths, deaths_ratio_high from experience").unique()
    assert found.rows() == [(0, None)]
