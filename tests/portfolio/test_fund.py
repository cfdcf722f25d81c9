"""Funds, against simulation and known distributions."""

import math
import random
from statistics import NormalDist

import books
import numpy as np
import polars as pl
import pytest
import reference
from bases import DAY, SULT, sult
from conftest import thorough
from pytest import approx

from dewitt.transforms import sample
from dewitt.transforms.portfolio.funds import convolution, fund


def funds(project, method):
    return project.sql(
        f"select fund from fund_requirements where segment = 'all' and method = '{method}' order by confidence"
    )["fund"].to_numpy()


def simulate(policies, assumptions, draws, rng):
    total, shared = np.zeros(draws), {}
    for policy in policies:
        values, chances = reference.distribution(policy, assumptions)
        luck = shared.setdefault(policy.get("life_id") or policy["policy_id"], rng.random(draws))
        total += values[np.searchsorted(chances.cumsum()[:-1], luck)]
    return total


def scheme(size, largest):
    policies = books.random_book(5, DAY, size, continuous=0, oldest=90)
    return [
        *policies,
        {"policy_id": "chief", "age": 62, "sex": "M", "annual_amount": largest, "frequency": "12"},
    ]


@pytest.mark.parametrize(
    ("size", "largest"), [(0, 1e4), thorough(3, 1e4), (24, 3e5), thorough(120, 1e4)]
)
def test_exact_fund_matches_simulation(project, size, largest):
    policies = [policy | {"escalation_amount": None} for policy in scheme(size, largest)]
    if size > 3:
        policies += [
            policies[-1]
            | {
                "policy_id": "more",
                "annual_amount": largest / 2,
                "timing": "arrears",
                "life_id": "C",
            }
        ]
        policies[-2]["life_id"] = "C"
    project.write("policies.csv", books.as_frame(policies))
    project.configure("confidence = [0.5, 0.9, 0.995]", analyses=["fund"])
    project.value()
    total = simulate(policies, sult(), 600_000, np.random.default_rng(1))
    simulated = np.quantile(total, [0.5, 0.9, 0.95, 0.995], method="inverted_cdf")
    assert funds(project, "exact") == approx(simulated, abs=0.02 * total.std())
    assert funds(project, "normal")[2] == approx(
        project.sql("select fund_95 from portfolio").item()
    )


@pytest.mark.parametrize(("lives", "age"), [(60, 100), (3000, 55), (40_000, 30), (40_000, 90)])
def test_exact_fund_of_a_binomial_book(project, lives, age):
    """One payment each, if alive in a year: the total moves in steps, and is skewed."""
    book = pl.select(
        policy_id=pl.int_range(lives),
        age=age,
        annual_amount=104,
        term_years=1,
        timing=pl.lit("arrears"),
    )
    project.write("policies.csv", book)
    project.configure("confidence = [0.05, 0.995]", analyses=["fund"])
    project.value()
    q, alive = SULT[age], np.arange(lives + 1)
    ways = np.array(
        [math.lgamma(lives + 1) - math.lgamma(n + 1) - math.lgamma(lives - n + 1) for n in alive]
    )
    chances = np.exp(ways + alive * math.log1p(-q) + (lives - alive) * math.log(q))
    exact = 100 * np.searchsorted(chances.cumsum(), [0.05, 0.95, 0.995])
    assert funds(project, "exact") == approx(exact, abs=0.02 * 100 * math.sqrt(lives * q * (1 - q)))


def test_exact_fund_of_a_book_that_is_grouped(project):
    """Against the Cornish–Fisher expansion with every life's true cumulants, which is good here."""
    rng = random.Random(2)
    ages = range(55, 100)
    book = [
        {
            "policy_id": n,
            "age": rng.choice(ages),
            "annual_amount": rng.uniform(1, 9),
            "guarantee_years": rng.choice([0, 15]),
        }
        for n in range(1500)
    ]
    project.write("policies.csv", pl.DataFrame(book))
    project.configure("confidence = [0.995]", analyses=["fund"])
    project.value()
    cumulants = np.zeros(3)
    for policy in book:
        values, chances = reference.distribution(policy | {"sex": "M"}, sult())
        cumulants += [
            values @ chances,
            *((values - values @ chances) ** power @ chances for power in (2, 3)),
        ]
    z, deviation = (
        np.array([NormalDist().inv_cdf(level) for level in (0.95, 0.995)]),
        cumulants[1] ** 0.5,
    )
    expansion = cumulants[0] + deviation * z + cumulants[2] / cumulants[1] * (z * z - 1) / 6
    assert funds(project, "exact") == approx(expansion, abs=0.01 * deviation)
    assert abs(funds(project, "normal")[1] - expansion[1]) > 0.02 * deviation


@pytest.mark.parametrize(
    ("lives", "sigma"),
    [(2, 0.0866), thorough(30, 0.0866), thorough(400, 0.0866), thorough(40, 0.3)],
)
def test_systematic_fund_matches_simulation(project, lives, sigma):
    policy = {"age": 70, "sex": "M", "annual_amount": 1000.0, "frequency": "4"}
    project.write("policies.csv", pl.DataFrame([policy | {"policy_id": n} for n in range(lives)]))
    project.configure(f"confidence = [0.99]\nsystematic_sigma = {sigma}", analyses=["fund"])
    project.value()
    rng, totals = np.random.default_rng(3), []
    times = np.arange(0, max(SULT) + 1 - 70, 0.25)
    values = np.cumsum(250 * 1.04**-times)
    for stratum in range(400):
        z = NormalDist().inv_cdf((stratum + 0.5) / 400)
        life = reference.Life(policy, "", sult(math.exp(sigma * z)))
        alive = np.interp(times, range(len(life.whole_years)), life.whole_years)
        totals.append(rng.multinomial(lives, -np.diff(alive, append=0), 1000) @ values)
    assert funds(project, "systematic") == approx(
        np.quantile(totals, [0.95, 0.99]), abs=0.03 * np.std(totals)
    )


def test_systematic_fund_of_a_huge_book_is_the_stressed_reserve(project):
    project.write(
        "policies.csv", pl.select(policy_id=pl.int_range(150_000), age=70, annual_amount=1)
    )
    project.configure("confidence = [0.995]", analyses=["fund", "sensitivities"])
    project.value()
    stressed = project.sql(
        "select reserve from sensitivities where scenario = 'mortality_down_20pct'"
    ).item()
    assert funds(project, "systematic")[1] == approx(stressed, rel=1e-4)


@pytest.mark.thorough
def test_a_segment_of_many_values_is_as_near_as_stated(project, monkeypatch):
    book = sample.synthetic_book(900, DAY).with_columns(
        branch=pl.int_range(pl.len()) % 30 * (pl.int_range(pl.len()) % 7 > 0)
    )
    project.write("policies.csv", book.filter(pl.col("branch") < 6))
    project.configure(
        "confidence = [0.995]",
        'segments = ["branch"]',
        mortality='table = "iam2012_male"',
        analyses=["fund"],
    )
    query = "select fund / std_dev from fund_requirements join segments using (segment, value) order by value, confidence, method"
    project.value()
    fine = project.sql(query).to_series()
    monkeypatch.setattr(fund, "MANY_VALUES", 3)
    project.value()
    assert 0 < (project.sql(query).to_series() - fine).abs().max() < 0.03


def test_a_few_tranches_stand_for_all_of_one_holders():
    draws = np.random.default_rng(0)
    deviations = draws.lognormal(0, 1, 500)
    epvs = deviations / draws.uniform(0.2, 0.4, 500)
    for share, most in ((0.001, 1), (0.025, 3), (1, 12)):
        kept = convolution.tranches(epvs, deviations, share)
        assert len(kept) == most
        assert sum(deviations[at] * factor for at, factor in kept) == approx(deviations.sum())
