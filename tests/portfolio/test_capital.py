"""The run-off, the capital for longevity, the risk margin and the equivalent rate."""

import copy
from dataclasses import replace
from fractions import Fraction

import books
import numpy as np
import pensions
import polars as pl
import pytest
import reference
import reference_benefits
from bases import CURVE, DAY
from conftest import thorough
from pytest import approx

import dewitt
from dewitt._frames import validated
from dewitt.transforms.portfolio.projection.model_points import ModelPoints
from dewitt.transforms.portfolio.valuing.values import epvs


@pytest.mark.parametrize(
    ("terms", "margin"),
    [
        ("", 0.501686),
        ("cost_of_capital = 0.0475\ntaper = 0.96\ntaper_floor = 0.5", 0.284632),
        thorough("cost_of_capital = 0.04\ntaper = 0.9\ntaper_floor = 0.25", 0.164229),
    ],
)
def test_one_life_at_65(project, terms, margin):
    project.write("policies.csv", "policy_id,age,annual_amount\nA,65,1\n")
    project.configure(interest="rate = 0.05", rest=f"[capital]\n{terms}")
    project.value()
    years, found = (
        project.sql("select * from run_off"),
        project.sql("select * from capital").row(0, named=True),
    )
    assert years["longevity_capital"][[0, 10]].to_list() == approx([0.561531, 0.619990], abs=1e-6)
    assert found["risk_margin"] == approx(margin, abs=1e-6)
    basis = dewitt.basis("sult", 0.05)
    at_75 = dewitt.Lifetime(basis, age=65).survival(10) * dewitt.Annuity(basis, age=75).epv
    assert years["reserve"][[0, 10]].to_list() == approx([project.reserve(), at_75])
    assert found["margin_confidence"] is None


def shocked_from(life, lower, year):
    def survival(t, usual=life.survival):
        if t <= year or not usual(year):
            return usual(t)
        return usual(year) * lower.survival(t) / lower.survival(year)

    life = copy.copy(life)
    life.survival = survival
    return life


def rises_by_definition(policy, assumptions, years):
    def lower(table):
        roles = {
            role: lower(own)
            for role, own in vars(table).items()
            if isinstance(own, reference.Table)
        }
        return replace(table, multiplier=0.8 * table.multiplier, **roles)

    tables = {sex: lower(table) for sex, table in assumptions.tables.items()}
    cases, lowered = (
        reference_benefits.with_and_without_spouse(policy, basis)
        for basis in (assumptions, replace(assumptions, tables=tables))
    )

    def reserve():
        epv = sum(chance * np.dot(*model.outcomes()) for chance, model in cases)
        return epv + sum(chance * model.expenses(epv) for chance, model in cases)

    base, usual = reserve(), [copy.copy(model) for _, model in cases]
    for year in years:
        for (_, model), was, (_, shocked) in zip(cases, usual, lowered, strict=True):
            for kind in ("lives", "if_widowed"):
                pairs = zip(getattr(was, kind), getattr(shocked, kind), strict=True)
                setattr(model, kind, [shocked_from(*pair, Fraction(year)) for pair in pairs])
        yield reserve() - base


@pytest.mark.parametrize("seed", range(1, 12))
@pytest.mark.thorough
def test_capital_of_each_benefit_is_as_defined(seed):
    assumptions, years = pensions.random_assumptions(seed), [0, 1, 6]
    basis, day = pensions.as_basis(assumptions), assumptions.day
    for policy in pensions.random_book(seed, day, 6, youngest=86):
        row = validated(books.as_frame([policy]), basis, day)
        epv = epvs(row, basis, day)
        points = pl.DataFrame({"row": 0, "group": 0, "epv": epv, "weight": 1.0})
        rises = pl.Series(ModelPoints.of(row, points, basis, day).rises(0.2, basis)[0][0])
        ours = rises.extend_constant(0.0, max(years))[years]
        expected = list(rises_by_definition(policy, assumptions, years))
        assert ours.to_list() == approx(expected, abs=1e-9 * epv[0] + 1e-9), policy


@pytest.mark.thorough
def test_a_book_on_a_curve(project):
    policies = books.random_book(3, DAY, 120)
    project.write("policies.csv", books.as_frame(policies))
    project.write("curve.csv", CURVE)
    top = "partition_size = 50\nexpenses = [{ per_policy = 50, inflation = 0.03, share = 0.01 }]"
    project.configure(
        top, 'segments = ["sex"]', interest='curve = "curve.csv"', analyses=None, rest="[capital]"
    )
    assert "Risk margin" in project.value()
    found, reserve = project.sql("select * from capital").row(0, named=True), project.reserve()
    stress = project.sql(
        "select change from sensitivities where scenario = 'mortality_down_20pct'"
    ).item()
    assert found["longevity_capital"] == approx(stress, rel=1e-3)
    assert project.sql("select reserve from run_off where year = 0").item() == approx(reserve)
    funds = project.sql("select * from fund_requirements where segment = 'all'")
    assert (funds["fund"] - funds["margin"]).to_list() == approx([reserve] * 3)
    assert project.run("verify").status == 0
    assert 'id="capital"' in (project.out / f"reports/{DAY}.html").read_text()

    rate = project.sql("select equivalent_rate from interest_risk").item()
    project.configure(
        f"confidence = [{found['margin_confidence']}]\n{top}",
        interest='curve = "curve.csv"',
        analyses=["fund"],
    )
    project.value()
    margins = project.sql(
        "select margin from fund_requirements where method = 'systematic' and confidence != 0.95"
    )
    assert found["method"] == "systematic" and margins.item() == approx(
        found["risk_margin"], rel=2e-3
    )
    project.configure(top, interest=f"rate = {rate}")
    project.value()
    assert project.reserve() == approx(reserve, rel=1e-9)


def capital_of(project, rows, interest="rate = 0.05"):
    heading = "policy_id,life_id,birth_date,annual_amount,frequency,start_date,insured_share,death_benefit"
    project.write("policies.csv", "\n".join([heading, *rows]))
    project.configure(interest=interest, mortality='table = "iam2012_male"', rest="[capital]")
    assert not project.doubts()
    return project.sql("from capital").row(0, named=True)


ANNUITY, ASSURANCE = (
    "A,{},1955-01-01,12000,12,2020-01-01,{},",
    "B,{},1955-01-01,1200,12,2020-01-01,,200000",
)


def test_capital_is_also_net_of_reinsurance(project):
    found = capital_of(project, [ANNUITY.format("", 0.9)])
    names = ("longevity_capital", "risk_margin", "net_longevity_capital", "net_risk_margin")
    assert [found[name] for name in names] == approx([7834.18, 5497.41, 783.42, 549.74], abs=0.005)


@pytest.mark.parametrize(("other", "expected"), [("M", 7834.18), ("L", 2260.02)])
def test_only_the_people_whose_reserve_rises_need_capital(project, other, expected):
    found = capital_of(project, [ANNUITY.format("L", ""), ASSURANCE.format(other)])
    assert found["longevity_capital"] == approx(expected, abs=0.005)


def test_a_spread_changes_the_capital_and_not_the_risk_margin(project):
    found = capital_of(project, [ANNUITY.format("", "")], "rate = 0.05\nspread = 0.01")
    assert found["risk_margin"] == approx(5497.41, abs=0.005) and found["longevity_capital"] < 7000
