"""Other interest before the start."""

from dataclasses import replace

import books
import pensions
import pytest
import reference_benefits
from bases import CURVE, DAY
from conftest import seeds
from pytest import approx

import dewitt
from dewitt.schemas.basis import Curve

EARLY = {1: 0.07, 4: 0.055}


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_deferred_pensions_match_the_reference(seed):
    assumptions = replace(pensions.random_assumptions(seed + 8), before_start=EARLY)
    basis, day = pensions.as_basis(assumptions), assumptions.day
    early = Curve(tuple(EARLY), tuple(EARLY.values()))
    basis = replace(basis, curve=replace(basis.curve, before_start=early))
    policies = [p for p in pensions.random_book(seed, day, 40) if p["start_date"] > day]
    valued = dewitt.value(books.as_frame(policies), basis, day, accept=True)
    for policy, ours in zip(policies, valued.to_dicts(), strict=True):
        epv, variance, (median,), expenses = reference_benefits.figures(policy, assumptions, [0.5])
        assert (ours["epv"], ours["expenses"]) == approx((epv, expenses), rel=1e-9), policy
        assert ours["variance"] == approx(variance, abs=1e-9 * epv**2 + 1e-9), policy
        assert ours["median"] == approx(median, abs=1e-3 * epv + 1e-9), policy


@pytest.mark.parametrize("frequency", [12, "continuous"])
def test_a_plain_deferred_annuity(frequency):
    terms = {"age": 50, "deferred_years": 15, "frequency": frequency, "guarantee_years": 5}
    one = dewitt.Annuity(dewitt.basis("sult", 0.04), DAY, **terms)
    two = dewitt.Annuity(dewitt.basis("sult", 0.04, before_start=0.06), DAY, **terms)
    factor = (1.04 / 1.06) ** 15
    assert (two.epv, two.median) == approx((one.epv * factor, one.median * factor))
    assert two.instalments()["present_value"].sum() == approx(two.epv)


@pytest.mark.thorough
def test_every_analysis_moves_both_rates(project):
    policies = pensions.random_book(5, DAY, 40, youngest=60)
    policies.append({"policy_id": "C", "age": 50, "sex": "M", "annual_amount": 9000})
    policies[-1] |= {"start_date": DAY.replace(year=2035), "frequency": "continuous"}
    project.write("policies.csv", books.as_frame(policies))
    project.write("curve.csv", CURVE)
    rest = """
    scenarios = [
      { name = "up", interest_shift = 1e-4 }, { name = "down", interest_shift = -1e-4 },
      { name = "flat", rate = 0.03 }, { name = "own", before_start = { spread = 0.03 } },
    ]
    bases.up.interest = { spread = 0.011, before_start = { spread = 0.03 } }
    bases.flat.interest = { rate = 0.03 }
    bases.own.interest = { before_start = { spread = 0.03 } }
    capital = {}
    """
    project.configure(
        pensions.as_toml(project) + rest,
        interest='curve = "curve.csv"\nspread = 0.001\nbefore_start = { spread = 0.02 }',
        analyses=["cash_flows", "sensitivities", "movements"],
    )
    project.value("2025-06-30")
    project.value()
    reserve = project.reserve()
    stressed = dict(project.sql("select scenario, reserve from latest_sensitivities").rows())
    named = dict(project.sql("select basis, reserve from latest_basis_totals").rows())
    assert (stressed["interest_up_100bp"], stressed["flat"], stressed["own"]) == approx(
        (named["up"], named["flat"], named["own"]), rel=1e-9
    )
    risk = project.sql("select * from latest_interest_risk").row(0, named=True)
    assert risk["pv01"] == approx((stressed["down"] - stressed["up"]) / 2, rel=1e-4)
    curvature = (stressed["down"] + stressed["up"] - 2 * reserve) / 1e-8
    assert risk["convexity"] == approx(curvature / reserve, rel=1e-3)
    assert project.sql("select sum(pv01) from latest_key_rates").item() == approx(risk["pv01"])
    for query in (
        "select sum(present_value) from latest_cash_flows",
        "select reserve from latest_run_off where year = 0",
    ):
        assert project.sql(query).item() == approx(reserve, rel=1e-9)
    steps = dict(project.sql("select step, amount from latest_movements").rows())
    assert steps["unexplained"] == approx(0, abs=1e-9 * reserve)
    assert project.run("verify").status == 0


def test_a_named_basis_says_what_becomes_of_the_early_rate(project):
    def configure(named):
        interest = "rate = 0.04\nspread = 0.005\nbefore_start = { spread = 0.02 }"
        project.configure(
            interest=interest, rest=f"[bases.low]\ninterest = {{ {named} }}", analyses=["report"]
        )

    def reserves():
        assert not project.doubts()
        return project.sql("select reserve from basis_totals order by basis")["reserve"].to_list()

    project.write("policies.csv", "policy_id,age,retirement_age,annual_amount\nD,45,65,1000\n")
    configure("spread = 0.005")
    assert list(project.doubts()) == ["before_start"]
    configure("spread = 0.005, before_start = false")
    assert reserves() == approx([5617.26, 4224.09], abs=0.005)
    report = (project.out / "reports/2025-12-31.html").read_text()
    assert "6% a year, which includes a spread of 2%" in report
    assert "4.5% a year, which includes a spread of 0.5%" in report
    configure("spread = 0.005, before_start = true")
    assert reserves() == approx([4224.09, 4224.09], abs=0.005)
