"""Values on paths, and the funds with market risk."""

import gzip
from dataclasses import replace
from datetime import date

import books
import numpy as np
import pensions
import polars as pl
import pytest
import schemes
from conftest import seeds, thorough
from pytest import approx

import dewitt
from dewitt.flows.run.context import Output
from dewitt.flows.run.record import published
from dewitt.schemas.basis import Curve
from dewitt.schemas.market_settings import Markets
from dewitt.schemas.results import POLICIES
from dewitt.transforms import sample
from dewitt.transforms.portfolio.valuing.values import value_policies
from dewitt.transforms.reading.extracts.findings import Findings
from dewitt.transforms.reading.paths import read_paths

DAY = date(2025, 12, 31)
MODEL = "markets.interest = { volatility = 0.009, reversion = 0.05 }\nmarkets.inflation = { volatility = 0.006, reversion = 0.1 }\nmarkets.correlation = 0.4\n"
LINKED = 'inflation.cpi.rate = 0.025\nincreases = { cpi.index = "cpi", lpi = { index = "cpi", floor = 0.0, cap = 0.03 } }\n'


def as_curve(rates):
    years = np.arange(1.0, len(rates) + 1)
    return Curve(tuple(years), tuple(np.cumprod(1 + rates) ** (1 / years) - 1))


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_a_paths_value_is_the_reserve_on_its_curves(project, seed):
    random, years = np.random.default_rng(seed), 150
    rates = {
        name: mean
        + random.normal(0, 0.008, (4, years)).cumsum(axis=1) / 2
        + random.normal(0, 0.015, (4, years))
        for name, mean in (("interest", 0.04), ("rpi", 0.03), ("cpi", 0.025))
    }
    places = {"path": np.repeat([7, 8, 9, 10], years), "year": np.tile(np.arange(1, years + 1), 4)}
    project.write(
        "paths.csv.gz",
        gzip.compress(
            pl.DataFrame(places | {name: 100 * each.ravel() for name, each in rates.items()})
            .write_csv()
            .encode()
        ),
    )
    members = schemes.random_book(seed, DAY, 100, youngest=30) + schemes.random_choosers(
        seed, DAY, 30
    )
    members = books.as_frame(members).with_columns(policy_id=pl.int_range(pl.len()))
    # Some are far from retirement, where revaluation and pay count most.
    project.write(
        "policies.csv",
        members.with_columns(
            retirement_age=pl.col("retirement_age") + 15 * (pl.col("policy_id") % 2)
        ),
    )
    actives = [entry | {"when": entry["when"], "retirement": {104: 1}} for entry in schemes.ACTIVES]
    choices = f"\nactives = {pensions.inline(actives)}\ncommutation = {pensions.inline(schemes.COMMUTATION)}"
    project.configure(
        schemes.as_toml(project) + choices + '\nmarkets.paths = "paths.csv.gz"',
        'segments = ["status"]',
        interest="rate = 0.04\nspread = 0.005",
    )
    assert "in per cent" in project.value()
    stored = published(Output.of(project.config).lake)
    basis, policies = stored.basis(), stored.partition(POLICIES, 0)
    for at, ours in enumerate(
        project.sql("select reserve from path_values order by path")["reserve"]
    ):
        indices = {
            name: replace(index, curve=as_curve(rates[name][at]), volatility=0)
            for name, index in basis.inflation.items()
        }
        values = value_policies(
            policies, replace(basis, curve=as_curve(rates["interest"][at]), inflation=indices), DAY
        )
        assert ours == approx((values["epv"] + values["expenses"]).sum(), rel=3e-3)


def test_the_figures_of_a_large_simulation(project):
    """Per cent above the reserve, from 400,000 paths, for a book so large that only markets matter."""
    project.write(
        "policies.csv",
        "policy_id,age,annual_amount,count,increases,kind\n1,65,1,1e8,,level\n2,65,1,1e8,cpi,linked\n",
    )
    project.configure(
        f"{MODEL}{LINKED}confidence = [0.7, 0.995]",
        'segments = ["kind"]',
        interest="rate = 0.03",
        analyses=["fund"],
    )
    project.value()
    for kind, funds, tails in (
        ("level", [6.0, 28.0, 53.3], [18.4, 39.0]),
        ("linked", [6.7, 31.2, 58.8], [20.5, 43.3]),
    ):
        rows = project.sql(
            f"select 100 * margin / (fund - margin) as fund, 100 * tail_mean / (fund - margin) - 100 as tail from fund_requirements where value = '{kind}' and method = 'market' order by confidence"
        )
        assert rows["fund"].to_list() == approx(funds, rel=0.025, abs=0.3) and rows["tail"][
            :2
        ].to_list() == approx(tails, rel=0.025)
    assert project.sql("select avg(reserve) from path_values").item() == approx(
        project.reserve(), rel=1e-4
    )


def simulate(lives, assets, trend, draws=60_000):
    """Totals and assets, with everything drawn at once. Each life is paid yearly in advance."""
    random, years, steps = np.random.default_rng(0), 62, 6
    table = dict(dewitt.table("sult").rates.rows())
    x, integral, integrals = np.zeros((2, draws)), np.zeros((2, draws)), [np.zeros((2, draws))]
    for step in range(years * steps):
        one, other = random.standard_normal((2, draws))
        moved = (
            x * (1 - np.array([[0.05], [0.1]]) / steps)
            + np.array([0.009 * one, 0.006 * (0.4 * one + 0.84**0.5 * other)]) / steps**0.5
        )
        integral, x = integral + (x + moved) / 2 / steps, moved
        integrals += [integral] * (step % steps == steps - 1)
    interest, inflation = np.array(integrals).transpose(1, 2, 0)
    t = np.arange(years + 1)
    discount = 1.03**-t * np.exp(-interest - interest.var(axis=0) / 2)
    index = 1.025**t * np.exp(
        inflation - inflation.var(axis=0) / 2 + (interest * inflation).mean(axis=0)
    )
    capped = np.hstack(
        [np.ones((draws, 1)), (index[:, 1:] / index[:, :-1]).clip(1, 1.03).cumprod(axis=1)]
    )
    worth = {
        rule: (discount * growth).cumsum(axis=1)
        for rule, growth in (("", 1), ("cpi", index), ("lpi", capped))
    }
    shocks = random.multivariate_normal([0, 0], trend.covariance, (draws, years))
    # The drift is uncertain too. The first year of age falls in next year.
    walks = shocks.cumsum(axis=1) + t[1:, None] * random.multivariate_normal(
        [0, 0], trend.covariance / trend.span, (draws, 1)
    )
    found, (fit,) = {}, trend.fits.values()
    for method, level in (
        ("market", np.ones(draws)),
        ("all", np.exp(0.0866 * random.standard_normal(draws))),
    ):
        found[method], insured = np.zeros(draws), np.zeros(draws)
        for age in {age for age, *_ in lives}:
            rates = np.array([table.get(age + k, 1) for k in range(years)])
            loadings = fit.loadings[:, (age + t[:-1] - trend.ages[0]).clip(0, len(trend.ages) - 1)]
            rates = rates * np.exp((walks * loadings.T).sum(axis=2) * (method == "all"))
            alive = (1 - np.minimum(level[:, None] * rates, 1)).cumprod(axis=1)
            for _, amount, rule, share in (life for life in lives if life[0] == age):
                paid = (
                    amount
                    * worth[rule][np.arange(draws), (alive > random.random((draws, 1))).sum(axis=1)]
                )
                found[method], insured = found[method] + paid, insured + share * paid
    shares = assets["growth"] * np.exp(
        0.18 * 10**0.5 * random.standard_normal(draws) + 10 * (0.03 - 0.18**2 / 2)
    )
    return found, insured + shares + assets["bond"] * discount[:, 12]


@pytest.mark.parametrize("size", [12, thorough(1), thorough(150)])
def test_against_a_full_simulation(project, size):
    lives = [
        (60 + 10 * (n % 3), 100 * (1 + n % 5), ("lpi", "", "cpi", "lpi")[n % 4], 0.8 * (n % 7 == 3))
        for n in range(size)
    ]
    assets = {"growth": 1200 * size, "bond": 4000 * size}
    project.write(
        "policies.csv",
        "policy_id,age,annual_amount,increases,insured_share\n"
        + "".join(f"{n},{','.join(map(str, life))}\n" for n, life in enumerate(lives)),
    )
    project.write(
        "assets.csv",
        f"asset_id,kind,market_value,nominal,coupon,maturity_date\ng,growth,{assets['growth']},,,\nb,bond,,{assets['bond']},0,2037-12-31\n",
    )
    sample.write_history(project.folder)
    trend = f'trend = {{ model = "cbd", populations = [{{ history = "{sample.HISTORY}", column = "male" }}] }}\n'
    growth = 'markets.growth = { volatility = 0.18, premium = 0.03 }\nmarkets.holding_years = 10\nassets.files = ["assets.csv"]\n'
    project.configure(
        f"{MODEL}{LINKED}{growth}{trend}confidence = [0.995]",
        interest="rate = 0.03",
        analyses=["fund"],
    )
    project.value()
    (totals, held), reserve = (
        simulate(lives, assets, published(Output.of(project.config).lake).trend()),
        project.reserve(),
    )
    for method, allowed in (("market", 0.05), ("all", 0.1)):
        for level, margin, tail in project.sql(
            f"select confidence, margin, tail_mean from fund_requirements where method = '{method}'"
        ).rows():
            fund = np.quantile(totals[method], level)
            # The manual gives this limit for the far tail of one life alone.
            assert margin == approx(
                fund - reserve, rel=0.12 if size == 1 and level > 0.99 else allowed
            )
            worst = totals[method][totals[method] > fund]
            assert tail - reserve == approx(worst.mean() - reserve, rel=0.2 if size == 1 else 0.1)
    short = totals["all"] - held
    for level, top_up, probability in project.sql(
        "select confidence, top_up, probability from adequacy"
    ).rows():
        assert top_up == approx(
            np.quantile(short, level), abs=0.1 * (np.quantile(short, level) - short.mean())
        )
        assert probability == approx((short <= 0).mean(), abs=0.02)


def test_no_volatility_gives_todays_funds(project):
    project.write(
        "policies.csv", "policy_id,age,annual_amount,count,increases\n1,65,1,300,lpi\n2,80,2,100,\n"
    )
    project.configure(
        f"{LINKED}inflation.cpi.volatility = 0.02\n"
        + MODEL.replace("0.009", "0").replace("0.006", "0"),
        analyses=["fund"],
    )
    project.value()
    margins = dict(project.sql("select method, margin from fund_requirements").rows())
    assert margins["market"] == approx(margins["exact"], rel=1e-3) and margins["all"] == approx(
        margins["systematic"], rel=5e-3
    )


def test_what_is_matched_or_insured_has_no_market_risk(project):
    project.write(
        "policies.csv",
        "policy_id,age,annual_amount,term_years,guarantee_years,timing,increases,insured_share\n1,70,100,20,20,arrears,,\n2,60,70,,,,lpi,1\n",
    )
    # A bond less its nominal is an annuity-certain.
    project.write(
        "assets.csv",
        "asset_id,kind,nominal,coupon,maturity_date,frequency\na,bond,1000,0.1,2045-12-31,1\nb,bond,-1000,0,2045-12-31,1\n",
    )
    project.configure(f'{MODEL}{LINKED}assets.files = ["assets.csv"]', analyses=["fund"])
    project.value()
    assert project.sql("select max(abs(assets / reserve - 1)) from path_values").item() < 1e-9
    assert project.sql("select top_up, probability from adequacy").row(0) == approx(
        (0, 1), abs=1e-6
    )
    assert project.sql("select max(abs(ratio - 1)) from hedging").item() < 1e-6


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,1,0.03\n1,3,0.03", r"row 3 \(path 1, year 3\), year: the year before it is missing"),
        ("1,1,0.03\n1,1,0.04", "row 3 .* repeated"),
        ("1,1,0.03\n1,2,0.03\n2,1,0.03", "row 4 .* later years are missing"),
        ("1,0,0.03", "first year is not 1"),
        ("1,1,3\n1,2,-104", "row 3 .* interest: a fall of 100%"),
        ("1,1,0.3", "decimals or per cent"),
        ("1,1,", "interest: empty"),
        ("1,1,high", "row 2, interest: not a finite number"),
    ],
)
def test_a_bad_file_of_paths_is_refused_with_its_place(tmp_path, rows, words):
    (path := tmp_path / "paths.csv").write_text(f"path,year,interest\n{rows}\n")
    with pytest.raises(dewitt.InputError, match=words):
        read_paths(path, Markets(paths="paths.csv"), [], Findings())
