"""Cash at retirement, and members in service."""

import json
import shutil
from datetime import date

import books
import numpy as np
import pensions
import polars as pl
import pytest
import reference_benefits
import reference_members
import schemes
from bases import DAY
from conftest import dewitt as run
from conftest import seeds
from pytest import approx

import dewitt


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_random_members_match_the_reference(seed):
    assumptions, basis = schemes.assumptions_and_basis(seed)
    members, levels = schemes.random_choosers(seed, assumptions.day, 16), [0.5, 0.9]
    valued = dewitt.value(
        books.as_frame(members), schemes.with_choices(basis), assumptions.day, [0.9], accept=True
    )
    for member, ours in zip(members, valued.to_dicts(), strict=True):
        outcomes, expenses, cost, count = [], 0, 0, member["count"] or 1
        for chance, policy, earning in reference_members.choices(
            member, assumptions, schemes.ACTIVES, schemes.COMMUTATION
        ):
            outcomes.append(
                found := reference_benefits.outcomes(policy, assumptions) * [[1], [chance]]
            )
            cases = reference_benefits.with_and_without_spouse(policy, assumptions)
            expenses += chance * sum(
                p * case.expenses(found[0] @ found[1] / chance or 1e-300) for p, case in cases
            )
            cost += (
                chance * np.dot(*reference_benefits.outcomes(earning, assumptions))
                if earning
                else 0
            )
        values, chances = np.hstack(outcomes)
        epv = values @ chances
        expected = np.array([epv, expenses * (epv > 0), cost]) * count
        assert [ours[name] for name in ("epv", "expenses", "service_cost")] == approx(
            expected, rel=1e-9, abs=1e-8
        ), member
        assert ours["variance"] == approx(
            count * (values - epv) ** 2 @ chances, abs=1e-8 * epv**2 + 1e-9
        ), member
        for level, found in zip(levels, (ours["median"], ours["quantile_90"]), strict=True):
            below, within = (
                chances[values <= found + side * (0.005 * epv + 1e-9)].sum() for side in (-1, 1)
            )
            assert below <= level + 1e-9 and within >= level - 1e-9, member


def test_the_worked_example(shared, project):
    shutil.copytree(folder := shared / "examples/actives", project.folder, dirs_exist_ok=True)
    project.write("valuation.toml", "analyses = []\n" + project.config.read_text())
    project.value()
    expected, ours = pl.read_csv(folder / "expected.csv"), project.sql("from policy_values")
    for column in ("epv", "variance", "service_cost"):
        assert ours[column].to_list() == approx(expected[column].to_list(), rel=1e-9, abs=1e-6)
    assert (
        (ours["median"] - expected["median"]).abs()
        <= 5e-3 * ours["epv"] / ours["count"].fill_null(1)
    ).all()


def test_the_most_cash_in_the_uk():
    basis = dewitt.basis("sult", 0.05, commutation=[{"share": "maximum", "factor": 10}])
    first = (
        dewitt.Annuity(basis, DAY, age=65, retirement_age=65, annual_amount=5000)
        .instalments()
        .row(0, named=True)
    )
    assert (first["expected_cash"], first["expected_share"]) == approx((20_000, 0.6))


def test_every_view_of_a_member_agrees():
    assumptions, basis = schemes.assumptions_and_basis(0)
    terms = {
        "age": 86,
        "sex": "M",
        "marital": "unknown",
        "status": "final",
        "option": "some",
        "retirement_age": 90,
    }
    member = dewitt.Annuity(
        schemes.with_choices(basis),
        assumptions.day,
        salary=60,
        service=30,
        death_benefit=9,
        **terms,
    )
    ways, outcomes = member.ways_out(), member.distribution()
    assert ways["chance"].sum() == approx(1) and set(ways["way_out"]) == {
        "withdrawal",
        "retirement",
    }
    mean = outcomes["present_value"].dot(outcomes["probability"])
    assert [ways["epv"].sum(), member.instalments()["present_value"].sum(), mean] == approx(
        [member.epv] * 3, rel=1e-3
    )
    assert member.risk_by_year()["variance"].sum() == approx(member.variance)


@pytest.mark.parametrize(
    "member", [[], ["--birth-date", "1975-03-14", "--improvement", "0.01", "--base-year", "2000"]]
)
def test_cost_neutral_factors_change_nothing(member, tmp_path):
    terms = [
        "--table",
        "sult",
        "--rate",
        "0.04",
        "--frequency",
        "12",
        "--guarantee-years",
        "5",
        "--date",
        DAY,
    ]
    printed = run(
        "factors", "--cost-neutral", "--ages", "55:70", *terms, *member, "--format", "csv"
    )
    (file := tmp_path / "factors.csv").write_text(printed.out)
    lives = dewitt.mortality("sult", **{"improvement": 0.01, "base_year": 2000} if member else {})
    choices = {
        "commutation": [{"share": 0.4, "factor": file}],
        "actives": [{"retirement": {57: 0.5, 60: 0.5, 68: 1}, "factors": file}],
    }
    policy = {
        "birth_date": date(1975, 3, 14),
        "retirement_age": 65,
        "frequency": 12,
        "guarantee_years": 5,
    }
    plain, choosing = (
        dewitt.Annuity(dewitt.basis(lives, 0.04, **given), DAY, **policy) for given in ({}, choices)
    )
    assert choosing.epv == approx(plain.epv, rel=1e-9) and choosing.variance < 0.9 * plain.variance


SERVICE_TABLE = "Service table\nAge,qx,Withdrawal,Retire\n" + "".join(
    f"{age},0.001,0.05,{(age == 65) + 0.1 * (age == 60)}\n" for age in range(50, 66)
)


def test_a_service_table_is_read_by_column(tmp_path):
    (file := tmp_path / "service.csv").write_text(SERVICE_TABLE)
    entries = (
        {"withdrawal": file, "retirement": {"table": str(file), "column": "Retire"}},
        {"withdrawal": 0.05, "retirement": {60: 0.1, 65: 1}},
    )
    read, typed = (
        dewitt.Annuity(dewitt.basis("sult", 0.04, actives=[e]), DAY, age=50, retirement_age=62)
        for e in entries
    )
    assert (read.epv, read.variance) == approx((typed.epv, typed.variance))
    for entry, words in (
        ({"salary_scale": file}, "several columns"),
        (
            {"retirement": {"table": str(file), "column": "qx"}},
            "row 18: as `retirement`, the last age",
        ),
    ):
        with pytest.raises(dewitt.InputError, match=words):
            dewitt.basis("sult", 0.04, actives=[entry])


@pytest.mark.parametrize(
    ("entry", "terms", "words"),
    [
        ({"withdrawal": {30: 5}}, {}, "chance 5 at age 30 is outside 0 to 1"),
        ({"retirement": {60: 0.5, 65: 0.9}}, {}, "last age must have a chance of 1"),
        ({"accrual": 80}, {}, '"1/80"'),
        ({"growth": "pay"}, {}, r"no \[increases.pay\]"),
        ({}, {"service": 240}, "longer than a working life"),
        ({}, {"service": 10, "accrual": "1/80"}, "salary: empty"),
        ({}, {"service": 10, "salary": 5}, "accrual: empty"),
        (
            {"when": {"sex": "F"}, "accrual": 0.02},
            {"service": 10, "salary": 5},
            "annual_amount: empty",
        ),
        ({}, {"refund": "cash", "refund_amount": 9}, "not valued with cash at retirement"),
    ],
)
def test_a_fault_is_named(entry, terms, words):
    with pytest.raises(dewitt.InputError, match=words):
        basis = dewitt.basis(
            "sult", 0.04, actives=[entry], commutation=[{"share": 0.25, "factor": 15}]
        )
        dewitt.Annuity(basis, DAY, age=40, sex="M", retirement_age=65, **terms)


def test_every_analysis_includes_the_choices(project):
    members = books.as_frame(schemes.random_choosers(3, date(2024, 12, 31), 40))
    project.write(
        "policies.csv",
        members.with_columns(pl.when(pl.col("service").is_null()).then("annual_amount")),
    )
    sections = schemes.as_toml(project) + f"\nactives = {pensions.inline(schemes.ACTIVES)}".replace(
        "88.5", '"88.5"'
    )
    sections += f"\ncommutation = {pensions.inline(schemes.COMMUTATION)}\ncapital = {{}}"
    sections += '\nscenarios = [{ name = "up", inflation_shift = 0.02 }, { name = "pay", pay_shift = 0.01 }]'
    sections += (
        "\nbases.up.inflation = { rpi.spread = 0.02, cpi.spread = 0.02 }\nbases.left.actives = []"
    )
    project.configure(
        sections,
        interest="rate = 0.04\nbefore_start.rate = 0.06",
        analyses=["fund", "cash_flows", "sensitivities", "movements"],
    )
    project.value("2024-12-31")
    project.value()
    reserve, scenarios = (
        project.reserve(),
        dict(project.sql("select scenario, reserve from latest_sensitivities").rows()),
    )
    bases = project.sql("select basis, reserve, service_cost from latest_basis_totals").rows_by_key(
        "basis", unique=True
    )
    assert (
        scenarios["up"] == approx(bases["up"][0])
        and scenarios["pay"] > reserve
        and bases["left"][1] == 0 < bases["main"][1]
    )
    flows = project.sql("select sum(present_value), sum(cash) from latest_cash_flows").row(0)
    assert flows[0] == approx(reserve) and flows[1] > 0.05 * reserve
    capital = project.sql("select longevity_capital from latest_capital").item()
    # The capital leaves out the few members whose reserve falls.
    rise = scenarios["mortality_down_20pct"] - reserve
    assert rise < capital < 1.0001 * rise
    funds = dict(project.sql("select method, margin from latest_fund_requirements").rows())
    assert funds["exact"] == approx(funds["normal"], rel=0.15)
    assert project.sql("select amount from movements where step = 'unexplained'").item() == approx(
        0, abs=1e-9 * reserve
    )
    active = project.sql(
        "select policy_id from latest_policy_values where status = 'active' limit 1"
    ).item()
    assert json.loads(project.run("explain", active, "--format", "json").out)["ways_out"]


def test_a_year_in_service(project):
    """The first two do just as was assumed. Only the new tranche is still earned."""
    tranches = 'tranches.old.columns = { annual_amount = "Pension", service = "Old" }\ntranches.new.columns.service = "New"'
    tranches += "\ntranches.old.still_earned = false\ntranches.new.still_earned = true"
    basis = 'increases.pay.rate = 0.05\nactives = [{ when.status = "active", accrual = "1/50", growth = "pay" }]\n'
    basis += "commutation = [{ share = 0.25, factor = 12 }]"
    project.configure(basis, f"defaults.retirement_age = 65\n{tranches}", analyses=["movements"])
    heading = "policy_id,birth_date,status,start_date,salary,Old,New,Pension\n"
    project.write(
        "policies.csv",
        heading
        + "stays,1980-12-31,active,,1000,5,,\nretires,1959-12-31,deferred,,,,,100\nrises,1980-12-31,active,,1000,,2,\nleaves,1980-12-31,active,,1000,10,,\n",
    )
    project.value("2024-12-31")
    costs = dict(project.sql("select policy_id, service_cost from policy_values").rows())
    assert costs["stays/old"] == 0 < costs["stays/new"] == costs["rises/new"]
    project.write(
        "policies.csv",
        heading.replace("\n", ",cash_taken\n")
        + "stays,1980-12-31,active,,1050,5,1,,\nretires,1959-12-31,pensioner,2024-12-31,,,,75,300\nrises,1980-12-31,active,,1155,,3,,\nleaves,1980-12-31,deferred,,,,,210,\n",
    )
    project.value()
    steps = dict(project.sql("select step, amount from movements").rows())
    values = dict(project.sql("select policy_id, epv from latest_policy_values").rows())
    assert steps["payments"] == approx(-300 - 75)
    assert steps["salary"] == approx(values["rises/new"] / 11)
    assert steps["service_cost"] == approx(2 * values["stays/new"])
    assert [steps[step] for step in ("data_changes", "exits", "unexplained")] == approx(
        [0] * 3, abs=1e-9
    )
    assert steps["retirements"] == approx(values["leaves/old"] - 10 * values["stays/new"])
    assert "left" not in project.sql("select event from policy_movements")["event"]
