"""Benefits as extracts and configurations write them, rightly and wrongly."""

import re

import polars as pl
import pytest

RULES = """
inflation.rpi.rate = 0.03
increases.rpi.index = "rpi"
increases.lpi5 = { index = "rpi", cap = 0.05 }
spouses = [{ when = { sex = "Female" }, probability = 0.7 }]
"""
POLICY = {
    "policy_id": "A",
    "birth_date": "1950-01-01",
    "sex": "M",
    "annual_amount": 1000,
    "start_date": "2020-01-01",
}
COUPLE = {"age_2": 70, "survivor_share": 0.5}
REFUND = {"refund": "cash", "refund_amount": 9000}


def test_usual_headers_and_codes(project):
    start = "policy_id,age,sex,annual_amount,timing,"
    project.write(
        "policies.csv",
        start
        + "increases,refund,refund_amount,proportionate\nA,70,M,100,arrears,lpi5,cash,900,true\nB,70,M,100,arrears,rpi,instalments,900,false\nC,70,M,100,arrears,,,900,\n",
    )
    project.configure(RULES)
    project.value()
    expected = project.reserve()
    project.write(
        "policies.csv",
        start
        + "Indexation,Refund Type,Premium,With Proportion\nA,70,M,100,arrears,LPI 5,Cash Refund,900,Y\nB,70,M,100,arrears,R,Installment Refund,900,N\nC,70,M,100,arrears,Level,No,900,\n",
    )
    project.configure(
        RULES,
        'columns = { increases = "Indexation", refund_amount = "Premium" }\nvalues.increases.R = "RPI"',
    )
    assert "Accepted as un" not in project.value()
    assert project.reserve() == expected


@pytest.mark.parametrize(
    ("terms", "field", "remedy"),
    [
        (REFUND | {"guarantee_years": 5}, "refund", "with a guarantee; keep one"),
        (REFUND | {"term_years": 15}, "refund", "with term_years; keep one"),
        ({"refund": "cash"}, "refund_amount", "fill in the premium"),
        ({"refund": "some", "refund_amount": 5}, "refund", "use one of cash, instalments"),
        (
            REFUND | {"refund": "instalments", "refund_on": "first_life"},
            "refund_on",
            "for a cash refund",
        ),
        (REFUND | {"increases": "rpi"}, "paid_to_date", "fill it in"),
        ({"increases": "cpi"}, "increases", 'use one of "rpi", "lpi5"'),
        ({"revaluation": "cpi"}, "revaluation", "add it under [increases]"),
        (
            {"increases": "rpi", "escalation_rate": 0.03},
            "increases",
            "with escalation_rate; keep one",
        ),
        ({"increases": "rpi", "frequency": "continuous"}, "increases", "use a frequency of 12"),
        (
            COUPLE | {"member_share": 1.1, "frequency": "continuous"},
            "member_share",
            "use a frequency of 12",
        ),
        (
            COUPLE | {"joint_share": 0, "guarantee_years": 5},
            "joint_share",
            "with a guarantee; keep one",
        ),
        (
            COUPLE | {"spouse_probability": 0.5, "joint_share": 0.8},
            "spouse_probability",
            "keep one",
        ),
        (COUPLE | {"survivor_amount": 300}, "survivor_amount", "with survivor_share; keep one"),
        ({"age_2": 70, "survivor_amount": 2001}, "survivor_amount", "over 2 times annual_amount"),
        ({"survivor_amount": 300}, "survivor_amount", "no second life"),
        ({"death_benefit": -1}, "death_benefit", "negative"),
        ({"overlap": "perhaps"}, "overlap", "use one of true, false"),
        ({"sex": "F"}, "survivor_share", "give one under [[spouses]]"),
    ],
)
def test_a_contradictory_row_is_rejected(project, terms, field, remedy):
    project.write("policies.csv", pl.DataFrame([POLICY | terms]))
    project.configure(RULES)
    (fault,) = (line for line in project.run("check").err.splitlines() if "row 2" in line)
    assert f"policies.csv, row 2, {field}: " in fault and remedy in fault


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ('increases.a.index = "rpi"', "increases.a.index: there is no [inflation.rpi]"),
        ("increases.a = { rate = 3 }", "increases.a.rate: 3 would be 300% a year"),
        (
            "increases.a = { rate = 0.03, capp = 0.05 }",
            "increases.a.capp: unknown key. Did you mean cap?",
        ),
        ('increases.a = { rate = 0.03, on = "02-29" }', "increases.a.on: write a month and day"),
        ('increases = { "lpi 2.5".rate = 0.01, lpi25.rate = 0.02 }', "read alike"),
        ("spouses = [{ probability = 85 }]", "spouses[1].probability: give a number from 0 to 1"),
        (
            "expenses = [{ per_policy = 30, inflation = 3 }]",
            "expenses[1].inflation: 3 would be 300%",
        ),
        (
            'expenses = [{ inflation = "cpi" }]',
            "expenses[1].inflation: there is no [inflation.cpi]",
        ),
        ('inflation.rpi.curve = "absent.csv"', "absent.csv"),
    ],
)
def test_a_mistake_in_the_basis_is_named(project, top, message):
    project.configure(top)
    assert message in project.run("check").err


@pytest.mark.parametrize(
    ("top", "terms", "advice"),
    [
        ("", {"Value protection": 5}, "Doubt unread_column"),
        ("", {"Type": "RPI linked"}, '"Type" says "RPI"'),
        ("", {"refund_amount": 5}, "no policy has a refund"),
        (RULES, {}, "No policy names a rule"),
        (RULES, {"sex": "F", "death_date": "2025-01-01"}, "Doubt assumed_survivor"),
    ],
)
def test_a_benefit_that_is_not_valued_gets_advice(project, top, terms, advice):
    project.write("policies.csv", pl.DataFrame([POLICY | terms]))
    project.configure(top)
    assert advice in " ".join(project.run("check").err.split())


@pytest.mark.parametrize(
    ("option", "more", "lacking"),
    [
        ("10 Certain", "", ["guarantee_years"]),
        ("J&S 50%, 3% COLA", "", ["survivor_share", "escalation_rate"]),
        ("10 Certain", "defaults.guarantee_years = 10", []),
        ("Life, no guarantee", "", []),
        ("Life, no refund", "", []),
    ],
)
def test_an_option_that_is_translated_in_part(project, option, more, lacking):
    project.write("policies.csv", pl.DataFrame([POLICY | {"Option": option}]))
    project.configure(
        policies=f'columns.refund = "Option"\nvalues.refund = {{ "{option}" = "" }}\n{more}'
    )
    outcome = project.run("check")
    assert outcome.status == bool(lacking)
    assert re.findall(r'not valued: ".*?"\. Give (\w+)', " ".join(outcome.err.split())) == lacking


def test_a_code_is_translated_whatever_its_spaces(project):
    options = ["10 Certain", "10\u00a0certain", " 10  CERTAIN"]
    project.write(
        "policies.csv",
        pl.DataFrame(
            [POLICY | {"policy_id": f"P{at}", "Option": o} for at, o in enumerate(options)]
        ),
    )
    project.configure(
        policies='columns.guarantee_years = "Option"\nvalues.guarantee_years = { "10 Certain" = 10 }'
    )
    project.value()
    assert project.sql("select guarantee_years from policies").to_series().to_list() == [10] * 3


def test_a_column_that_is_totalled_by_is_still_valued(project):
    project.write("policies.csv", pl.DataFrame([POLICY | REFUND]))
    project.value()
    expected = project.reserve()
    project.configure(policies='segments = ["refund"]')
    project.value()
    assert project.sql("select value, reserve from segments").rows() == [("cash", expected)]
