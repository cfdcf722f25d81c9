"""Retirement and end ages, amounts at leaving, and counts."""

import shutil
from datetime import date

import books
import polars as pl
import pytest
import reference_benefits
import schemes
from bases import DAY
from conftest import seeds
from pytest import approx
from reference_members import as_ordinary

import dewitt

SULT = dewitt.basis("sult", 0.04)


@pytest.mark.parametrize("seed", [1, *seeds(0, 14)[2:]])
def test_random_members_match_the_reference(seed):
    assumptions, basis = schemes.assumptions_and_basis(seed)
    members = schemes.random_book(seed, assumptions.day, 30)
    valued = dewitt.value(books.as_frame(members), basis, assumptions.day, accept=True)
    for member, ours in zip(members, valued.to_dicts(), strict=True):
        policy, count = as_ordinary(member, assumptions), member["count"] or 1
        epv, variance, (median,), expenses = reference_benefits.figures(policy, assumptions, [0.5])
        expected = (count * epv, count * expenses)
        assert (ours["epv"], ours["expenses"]) == approx(expected, rel=1e-9, abs=1e-9), member
        assert ours["variance"] == approx(count * variance, abs=1e-8 * epv**2 + 1e-9), member
        assert ours["median"] == approx(median, abs=1e-3 * epv + 1e-9), member


def test_the_worked_example(shared, project):
    shutil.copytree(folder := shared / "examples/deferred", project.folder, dirs_exist_ok=True)
    project.write("valuation.toml", "analyses = []\n" + project.config.read_text())
    assert "52 on that birthday, and 3 overdue" in project.value()
    expected, ours = pl.read_csv(folder / "expected.csv"), project.sql("from policy_values")
    for column in ("epv", "variance"):
        assert ours[column].to_list() == approx(expected[column].to_list(), rel=1e-9, abs=1e-6)
    allowed = 1e-3 * ours["epv"] / ours["count"].fill_null(1)
    assert ((ours["median"] - expected["median"]).abs() <= allowed).all()


def test_a_birthday_from_an_age_and_the_manuals_figures():
    by_age = dewitt.Annuity(SULT, DAY, age=50.5, retirement_age=65)
    assert by_age.epv == approx(dewitt.Annuity(SULT, DAY, age=50.5, deferred_years=14.5).epv)
    overdue = dewitt.Annuity(SULT, DAY, age=67, retirement_age=65, late_increase=0.04)
    assert overdue.epv == approx(1.0816 * dewitt.Annuity(SULT, DAY, age=67).epv)


def test_an_exit_is_worth_nothing_from_its_date():
    terms = {"age": 70, "guarantee_years": 10, "death_benefit": 5, "exit_reason": "Transfer"}
    assert dewitt.Annuity(SULT, DAY, **terms, exit_date=DAY).epv == 0
    assert dewitt.Annuity(SULT, DAY, **terms, exit_date=date(2026, 1, 1)).epv > 10
    dead = dewitt.Annuity(
        SULT, DAY, age=70, age_2=60, survivor_share=1, exit_date=DAY, exit_reason="Died"
    )
    assert dead.epv == approx(dewitt.Annuity(SULT, DAY, age=60).epv)


LEFT = {"amount_at_leaving": 5, "leaving_date": date(2010, 1, 1), "retirement_age": 65}


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (LEFT | {"annual_amount": 5}, "given with annual_amount"),
        (LEFT | {"leaving_date": None}, "leaving_date: empty"),
        (LEFT | {"leaving_date": date(2026, 1, 1)}, "after the valuation date"),
        (LEFT | {"leaving_date": date(2004, 12, 31), "revaluation": "cpi"}, "before the history"),
        (LEFT | {"start_date": date(2020, 1, 1)}, "has started"),
        (LEFT | {"retirement_age": None}, "no start_date or retirement_age"),
        (LEFT | {"count": 0}, "count: must be from"),
        (LEFT | {"late_increase": 6}, "write 6%"),
        (LEFT | {"exit_date": DAY}, "exit_reason: empty"),
        (LEFT | {"exit_date": DAY, "exit_reason": "Death in deferment"}, "speaks of a death"),
    ],
)
def test_a_fault_is_named(terms, words):
    with pytest.raises(dewitt.InputError, match=words):
        dewitt.value(
            pl.DataFrame([{"age": 55, "sex": "M", "marital": "single"} | terms]),
            schemes.assumptions_and_basis(0)[1],
            DAY,
        )


@pytest.mark.thorough
def test_a_count_is_that_many_rows_in_every_analysis(project):
    ages, found = ((60, 3), (75, 40), (92, 1)), []
    top = "expenses = [{ per_policy = 30 }]\ncapital = {}"
    analyses = ["fund", "cash_flows", "sensitivities", "movements", "experience"]
    for name, rows in (
        ("counted", [(f"P{age}", age, count) for age, count in ages]),
        ("listed", [(f"P{age}-{n}", age, None) for age, count in ages for n in range(count)]),
    ):
        project.configure(f'output = "{name}"\n{top}', analyses=analyses)
        for day, death in (("2024-12-31", ""), ("2025-12-31", "2025-06-01")):
            lines = (
                f"{id_},{2025 - age}-01-01,2020-01-01,100,{count or ''},{death * (age == 60)}\n"
                for id_, age, count in rows
            )
            project.write(
                "policies.csv",
                "policy_id,birth_date,start_date,annual_amount,count,death_date\n" + "".join(lines),
            )
            project.value(day)
        queries = (
            "select reserve, std_dev, annual_amount, lives_in_force, annual_amount_in_force from latest_portfolio",
            "select fund from latest_fund_requirements order by method",
            "select reserve from latest_sensitivities order by scenario",
            "select longevity_capital, risk_margin from latest_capital",
            "select amount, annual_amount, lives_in_force from movements order by step_order",
            "select lives, actual_deaths, expected_deaths, expected_square from experience order by age_band",
        )
        found.append([project.sql(query).to_numpy() for query in queries])
    for counted, listed in zip(*found, strict=True):
        assert counted == approx(listed, rel=1e-4, abs=1e-6)


@pytest.mark.thorough
def test_nothing_is_unexplained_a_year_on(project):
    project.write(
        "policies.csv", books.as_frame(schemes.random_book(4, date(2024, 12, 31), 80, youngest=55))
    )
    project.configure(
        'due_on_valuation_date = "paid"\n' + schemes.as_toml(project),
        interest="rate = 0.04\nbefore_start.rate = 0.06",
        analyses=["movements"],
    )
    project.value("2024-12-31")
    project.value()
    steps = project.sql("from movements order by step_order")
    assert steps.filter(step="unexplained")["amount"].item() == approx(
        0, abs=1e-9 * project.reserve()
    )
    for name in ("policies_in_force", "lives_in_force"):
        assert steps[name][:-1].sum() == approx(steps[name][-1])
    assert project.run("verify").status == 0


def test_one_annuity_has_no_count():
    with pytest.raises(dewitt.InputError, match="leave out count"):
        dewitt.Annuity(dewitt.basis("sult", 0.05), age=65, count=2)
