"""Every doubt stops a run, and the line that it names ends it."""

import io
import json
import re
import tomllib
from datetime import date

import openpyxl
import pytest
import spreadsheets

from dewitt.schemas.notices import DOUBTS

USUAL = {
    "analyses": [],
    "policies": {"files": ["policies.csv"]},
    "interest": {"rate": 0.04},
    "mortality": [{"table": "sult"}],
}
H = "policy_id,age,annual_amount"
ONE = f"{H}\nA,70,1000\n"
BORN = "policy_id,birth_date,annual_amount"
COUPLE = f"{BORN},start_date,birth_date_2,survivor_share,death_date"
SERVING = "policy_id,birth_date,salary,service,retirement_age"
ACTIVES = 'actives = [{ accrual = "1/60" }]\n'
CURVE = 'interest.curve = "c.csv"'
TABLE = 'mortality = [{ table = "t.csv" }]'
RPI = "inflation.rpi.rate = 0.03\n"
ASSETS = 'assets.files = ["a.csv"]\n'
BONDS = "asset_id,kind,market_value,nominal,coupon,maturity_date"
EXITS = 'policies = { files = ["policies.csv", "x.csv"] }'


def rates(heading="qx", last=120, of=lambda age: min(0.0001 * 1.1 ** (age - 20), 1), first=20):
    return f"age,{heading}\n" + "".join(f"{a},{of(a)}\n" for a in range(first, last + 1))


def select_rates():
    q = [min(0.0001 * 1.1 ** (age - 20), 1) for age in range(121)]
    rows = (f"{a},{0.6 * q[a]},{0.8 * q[a]},{q[a]}\n" for a in range(20, 121))
    return "Age,0,1,2\n" + "".join(rows)


def with_a_hidden_row(sheet):
    for at, row in enumerate([H.split(","), ["A", 70, 1], ["B", 71, 1]]):
        sheet.write_row(at, 0, row)
    sheet.set_row(2, options={"hidden": True})


def with_notes():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(H.split(","))
    book.active.append(["A", 70, 1])
    book.create_sheet("Notes").append(["Draft"])
    book.save(content)
    return content.getvalue()


def by_year(*years):
    rows = rates().splitlines()[1:]
    return "year,age,qx\n" + "".join(f"{year},{row}\n" for year in years for row in rows)


def book(count, amount=1000, prefix="P"):
    return H + "".join(f"\n{prefix}{at},70,{amount}" for at in range(count))


def rising(amount):
    return f"{BORN},start_date,escalation_rate\nA,1955-01-01,{amount},2021-01-02,0.03\n"


# By code: the keys that differ from the usual, the extract, and any other files.
CASES = {
    "missing_correlation": ('capital.risks.interest = ["interest_down_100bp"]', ONE),
    "unread_column": ("", f"{H},XS\nA,70,1000,12\n"),
    "unread_sheet": ("", with_notes()),
    "hidden_rows": ("", spreadsheets.written(with_a_hidden_row)),
    "empty_column": ('policies.columns.guarantee_years = "G"', f"{H},G\nA,70,1,\n"),
    "empty_extract": (EXITS, ONE, {"x.csv": H}),
    "amount_per_payment": (
        'policies.columns.annual_amount = "Modal"',
        "policy_id,age,Modal\nA,70,1\n",
    ),
    "small_percentage": (
        'policies.units.survivor_share = "percent"',
        f"{H},age_2,survivor_share\nA,70,1,68,0.5\n",
    ),
    "untranslated_benefit": (
        'policies = { columns.frequency = "Form", values.frequency."10 certain" = 12 }',
        f"{H},Form\nA,70,1,10 certain\n",
    ),
    "likely_total": ("", f"{H}\nA,70,100\nB,71,200\nC,72,400\nD,73,700\nE,74,9000\n"),
    "no_pension": (
        'policies.tranches = { a.columns.annual_amount = "A", b.columns.annual_amount = "B" }',
        "policy_id,age,A,B\n1,70,5,6\n2,70,,\n",
    ),
    "no_start_date": ("", f"{H},guarantee_years\nA,70,1,5\n"),
    "no_sex": (
        'mortality = [{ when.sex = "M", table = "sult" }, { table = "sult" }]',
        f"{H},sex\nA,70,1,M\nB,70,1,\n",
    ),
    "very_old": ("", f"{BORN}\nA,1907-01-01,1\n"),
    "lives_differ": ("", f"{BORN},life_id\nA,1950-01-01,1,L\nB,1951-01-01,1,L\n"),
    "member_share": (
        "",
        f"{COUPLE}_2,member_share\nA,1950-01-01,1,2015-01-01,1951-01-01,0.5,2020-01-01,1.1\n",
    ),
    "survivor_share": ("", f"{COUPLE}\nA,1950-01-01,1,2015-01-01,1951-01-01,0.5,2020-01-01\n"),
    "assumed_survivor": (
        "spouses = [{ probability = 0.8 }]\npolicies.defaults.sex = 'M'",
        f"{COUPLE}\nA,1950-01-01,1,2015-01-01,,0.5,2020-01-01\nB,1950-01-01,1,2015-01-01,,0.5,\n",
    ),
    "survivor_twice": (
        "policies.survivor_share_applied = false",
        f"{COUPLE}\nA,1950-01-01,10,2015-01-01,1951-01-01,0.5,2020-01-01\n"
        "W,1951-01-01,5,2020-02-01,,,\n",
    ),
    "paid_to_date": (
        "",
        f"{H},start_date,refund,refund_amount,paid_to_date\nA,70,9,2020-01-01,cash,99,20251201\n",
    ),
    "early_death": ("", f"{H},start_date,term_years,guarantee_years\nA,50,1,2040-01-01,5,5\n"),
    "unused_refund": ("", f"{H},start_date,refund_amount\nA,70,1,2020-01-01,9\n"),
    "unused_increases": ('increases.fixed = { rate = 0.03, on = "04-01" }', ONE),
    "overdue": ("", f"{BORN},retirement_age\nA,1955-01-01,1,65\n"),
    "no_revaluation": (
        "",
        "policy_id,birth_date,amount_at_leaving,leaving_date,retirement_age\n"
        "A,1975-01-01,1,2005-01-01,65\n",
    ),
    "death_in_service": (ACTIVES, f"{SERVING},death_benefit\nA,1980-01-01,100,10,65,400\n"),
    "table_ends": (
        'actives = [{ accrual = "1/60", salary_scale.table = "s.csv" }]',
        f"{SERVING}\nA,1980-01-01,100,10,65\n",
        {"s.csv": "age,salary scale\n30,1\n40,1.2\n50,1.4\n"},
    ),
    "zero_pension": (ACTIVES, f"{SERVING},annual_amount\nA,1980-01-01,100,10,65,0\n"),
    "still_earned": (
        ACTIVES + 'policies.tranches.new.columns.service = "New"\n'
        "policies.tranches.old = { columns.service = 'service', still_earned = false }",
        f"{SERVING},New\nA,1980-01-01,100,10,65,3\n",
    ),
    "split_member": (
        'policies.tranches = { a.columns.annual_amount = "A", b.columns.annual_amount = "B" }',
        "policy_id,age,A,B\n1,70,5,\n1,70,,6\n",
    ),
    "exit_reason": ("", f"{H},exit_date,exit_reason\nA,70,1,2025-01-01,TV\nB,70,1,,\n"),
    "unknown_exit": (EXITS, ONE, {"x.csv": "policy_id,exit_date,exit_reason\nZ,2025-01-01,death"}),
    "two_exits": (
        EXITS,
        f"{H},exit_date,exit_reason\nA,70,1,2025-01-01,transfer\nB,70,1,,\n",
        {"x.csv": "policy_id,exit_date,exit_reason\nA,2025-06-01,surrender"},
    ),
    "stale_curve": (
        CURVE + "\ninterest.compounding = 'annual'",
        ONE,
        {"c.csv": "Date,1,30\n2024-12-31,3%,4%\n"},
    ),
    "curve_compounding": (CURVE, ONE, {"c.csv": "Date,1,30\n2025-12-31,3%,4%\n"}),
    "curve_scale": (CURVE, ONE, {"c.csv": "term,rate\n1,-0.04\n30,0.03\n"}),
    "short_curve": (CURVE, ONE, {"c.csv": "term,rate\n1,0.03\n2,0.03\n"}),
    "zero_rate": ('bases.own.interest.rate_column = "rate"', f"{H},rate\nA,70,1,0%\n"),
    "select_by": (TABLE, ONE, {"t.csv": select_rates()}),
    "central_rates": (TABLE, ONE, {"t.csv": "Death rates\n" + rates("Male")}),
    "short_table": (TABLE, ONE, {"t.csv": rates(last=85)}),
    "few_years": (
        TABLE.replace(" }", ', years = "calendar" }'),
        ONE,
        {"t.csv": by_year(2025, 2026)},
    ),
    "unlikely_rate": (TABLE, ONE, {"t.csv": re.sub(r"\n75,.*", "\n75,0", rates())}),
    "rising_mortality": (
        'mortality = [{ table = "sult", improvement = "s.csv", base_year = 2020 }]',
        ONE,
        {"s.csv": rates("improvement", of=lambda _: -0.015)},
    ),
    "index_history": (
        'inflation.cpi = { rate = 0.02, history = "h.csv" }\n'
        'increases.cpi = { index = "cpi", on = "04-01" }',
        f"{H},increases\nA,70,1,cpi\n",
        {"h.csv": "date,level\n2023-01-01,100\n2024-01-01,102\n"},
    ),
    "revaluation_rule": (
        'increases.gmp = { rate = 0.04, on = "04-06" }',
        f"{BORN},retirement_age,revaluation\nA,1975-01-01,1,65,gmp\n",
    ),
    "before_start": ("interest.before_start.rate = 0.05\nbases.low.interest.spread = 0.01", ONE),
    "unused_key": ('mortality = [{ table = "sult", base_year = 2012 }]', ONE),
    "unmatched_when": (
        'mortality = [{ when.kind = "glod", table = "sult" }, { table = "sult" }]',
        f"{H},kind\nA,70,1,gold\n",
    ),
    "wide_spread": (ASSETS, ONE, {"a.csv": f"{BONDS}\nB,bond,10,100,4%,2030-01-01\n"}),
    "negative_recovery": (
        'transactions.files = ["pay.csv"]',
        ONE,
        {"pay.csv": "policy_id,date,amount,kind\nA,2025-12-01,-5,recovery\n"},
    ),
    "linked_nominal": (
        ASSETS + RPI,
        ONE,
        {"a.csv": f"{BONDS},index\nB,bond,100,100,1%,2040-01-01,rpi\n"},
    ),
    "riskless_growth": (
        ASSETS
        + "markets = { count = 20, holding_years = 5, interest = { reversion = 0.1, volatility = 0.01 } }",
        ONE,
        {"a.csv": "asset_id,kind,market_value\nE,growth,100\n"},
    ),
    "max_days_ahead": ("", ONE),
}
# These need an earlier date: its extract, and then today's.
CHANGES = {
    "max_reserve_change": ("", book(10), book(10, 1200)),
    "max_policy_change": (
        "controls = { max_reserve_change = 1, max_exits = 1 }",
        book(10),
        book(8),
    ),
    "max_asset_change": (ASSETS, ONE, ONE),
    "max_exits": ("controls.max_new_policies = 1", book(10), book(10, prefix="Q")),
    "max_new_policies": ("controls.max_exits = 1", book(10), book(10, prefix="Q")),
    "allow_identical_book": ("", ONE, ONE),
    "lost_column": (
        "",
        f"{H},age_rating\n" + "".join(f"P{at},70,1000,1\n" for at in range(10)),
        book(10),
    ),
    "early_increase": ('analyses = ["movements"]', rising(1000), rising(1030)),
}
# These are not of one night's run, and have tests of their own.
OTHERS = {
    "no_deaths",
    "lost_comparison",
    "no_cash",
    "new_survivor",
    "no_transactions",
    "unknown_payee",
    "paid_twice",
}


def merged(usual, own):
    if isinstance(usual, dict) and isinstance(own, dict):
        return usual | {key: merged(usual.get(key), value) for key, value in own.items()}
    return own


def in_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {in_toml(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(in_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def configure(project, settings):
    project.write("valuation.toml", "\n".join(f"{k} = {in_toml(v)}" for k, v in settings.items()))


def with_keys(keys):
    settings = merged(USUAL, tomllib.loads(keys))
    if settings["interest"].get("curve"):
        del settings["interest"]["rate"]
    return settings


def settled(settings, doubt):
    """With the doubt's line where it says to put it."""
    line, section = (
        tomllib.loads(doubt["setting"].replace('"?"', '"other"')),
        doubt["section"] or "",
    )
    section = section.replace("the section that gives the unit", "[policies]")
    if section == "[[mortality]] entry 1":
        return settings | {"mortality": [settings["mortality"][0] | line]}
    if section == "`salary_scale` of [[actives]] entry 1":
        return settings | {"actives": [merged(settings["actives"][0], {"salary_scale": line})]}
    path = re.findall(r"\w+", section.replace("the tranche ", "policies.tranches."))
    for key in reversed(path):
        line = {key: line}
    return merged(settings, line)


def stops_until_settled(project, settings, code, day="2025-12-31"):
    doubts = project.doubts(day)
    assert list(doubts) == [code] and doubts[code]["place"]
    configure(project, settled(settings, doubts[code]))
    return project.doubts(day)


def test_every_doubt_has_a_case():
    assert {*CASES, *CHANGES, *OTHERS} == set(DOUBTS)


@pytest.mark.parametrize("code", CASES)
def test_a_doubt_stops_the_run_until_its_line_is_given(project, code):
    keys, extract, *others = CASES[code]
    for name, content in {"policies.csv": extract, **dict(*others)}.items():
        project.write(name, content)
    configure(project, settings := with_keys(keys))
    day = f"{date.today().year + 3}-12-31" if code == "max_days_ahead" else "2025-12-31"
    assert stops_until_settled(project, settings, code, day) == {}


@pytest.mark.parametrize("code", CHANGES)
def test_a_change_stops_the_run_until_its_line_is_given(project, code):
    keys, before, after = CHANGES[code]
    configure(project, settings := with_keys(keys))
    project.write("policies.csv", before)
    project.write("a.csv", "asset_id,kind,market_value\nC,cash,100\n")
    assert not project.doubts("2025-11-26" if code == "allow_identical_book" else "2025-12-30")
    project.write("policies.csv", after)
    project.write("a.csv", "asset_id,kind,market_value\nC,cash,70\n")
    if code == "early_increase":
        project.write("policies.csv", after.replace("rate\n", "rate,As at\n")[:-1] + ",2026-01-02")
        configure(project, merged(settings, {"policies": {"ignore": ["As at"]}}))
        assert list(project.doubts()) == [code]
        configure(project, merged(settings, {"policies": {"columns": {"amount_date": "As at"}}}))
        assert not project.doubts()
    else:
        assert stops_until_settled(project, settings, code) == {}


def test_a_survivor_of_a_member_in_tranches_is_not_valued_twice(project):
    project.write(
        "policies.csv",
        "policy_id,birth_date,start_date,A,B,birth_date_2,survivor_share,death_date\n"
        "M,1946-08-14,2011-09-01,2000,8240,1949-02-02,0.5,2025-10-20\n"
        "W,1949-02-02,2025-11-01,5120,,,,\n",
    )
    tranches = "".join(f'tranches.{name}.columns.annual_amount = "{name}"\n' for name in "AB")
    project.configure(policies=f"{tranches}survivor_share_applied = false")
    assert list(project.doubts()) == ["survivor_twice"]


@pytest.mark.parametrize(
    ("heading", "codes"),
    [
        ("Payment", ["amount_per_payment"]),
        ("Gross Pmt Amt", ["amount_per_payment"]),
        ("Pension in payment", []),
    ],
)
def test_a_payment_may_be_one_instalment(project, heading, codes):
    project.write("policies.csv", f"policy_id,age,frequency,{heading}\nA,70,12,100\n")
    project.configure(policies=f'columns.annual_amount = "{heading}"')
    assert list(project.doubts()) == codes
