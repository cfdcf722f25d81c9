"""Funds, cash flows, sensitivities, movements and experience, each against an independent answer."""

import math
import random
from datetime import date
from statistics import NormalDist

import books
import numpy as np
import polars as pl
import pytest
import reference
from conftest import BOOK, thorough
from pytest import approx

import dewitt
from dewitt.transforms import sample

DAY = date(2025, 12, 31)
IAM = "\n[[mortality]]\n".join(
    f'when = {{ sex = "{sex[0].upper()}" }}\ntable = "iam2012_{sex}"\nimprovement = "g2_{sex}"\nbase_year = 2012'
    for sex in ("male", "female")
)
CURVE = "term,rate\n0.5,0.041\n2,0.03\n7.3,0.036\n30,0.045\n"
SULT = dict(dewitt.table("sult").rates.rows())


def sult(multiplier=1.0):
    table = reference.Table(SULT, multiplier=multiplier)
    return reference.Assumptions(DAY, {"M": table, "F": table}, {1: 0.04})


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
    ("lives", "sigma"), [(2, 0.0866), thorough(30, 0.0866), (400, 0.0866), thorough(40, 0.3)]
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


def mixed_book(day, size=60):
    unusual = books.as_frame(books.random_book(7, day, size))
    return pl.concat([sample.synthetic_book(1200, day), unusual], how="diagonal_relaxed")


def iam_basis(interest, **adjustments):
    entries = [
        dewitt.mortality(
            f"iam2012_{sex}",
            when={"sex": sex[0].upper()},
            improvement=f"g2_{sex}",
            base_year=2012,
            **adjustments,
        )
        for sex in ("male", "female")
    ]
    return dewitt.basis(entries, interest)


def test_cash_flows_and_sensitivities(project):
    book, curve = mixed_book(DAY), dict(pl.read_csv(CURVE.encode()).rows())
    project.write("policies.csv", book)
    project.write("curve.csv", CURVE)
    own = '[[scenarios]]\nname = "both"\nrate = 0.02\nmortality_multiplier = 0.9\nage_shift = 2'
    project.configure(
        policies='segments = ["frequency"]',
        interest='curve = "curve.csv"',
        mortality=IAM,
        analyses=["cash_flows", "sensitivities"],
        rest=own,
    )
    project.value()

    def reserve(shift=0.0, rating=0, interest=None, **adjustments):
        ratings = {
            name: pl.col(name).fill_null(0) + rating for name in ("age_rating", "age_rating_2")
        }
        basis = iam_basis(
            interest or {term: rate + shift for term, rate in curve.items()}, **adjustments
        )
        return dewitt.value(book.with_columns(**ratings), basis, DAY)["epv"].sum()

    base = project.reserve()
    assert project.sql("select sum(present_value) from cash_flows").item() == approx(
        base, rel=1e-11
    )
    by_segment = project.sql(
        "select reserve, sum(present_value) as flows from segment_cash_flows join segments using (segment, value) group by value, reserve"
    )
    assert by_segment.height == 5 and list(by_segment["flows"]) == approx(
        list(by_segment["reserve"]), rel=1e-11
    )
    stressed = dict(project.sql("select scenario, reserve from sensitivities").rows())
    assert stressed.pop("improvement_up_25bp") > base
    assert stressed == approx(
        {
            "interest_up_100bp": reserve(0.01),
            "interest_down_100bp": reserve(-0.01),
            "mortality_down_20pct": reserve(multiplier=0.8),
            "mortality_up_10pct": reserve(multiplier=1.1),
            "one_year_younger": reserve(rating=-1),
            "both": reserve(rating=2, interest=0.02, multiplier=0.9),
        },
        rel=1e-10,
    )
    risk = project.sql("select * from interest_risk").row(0, named=True)
    up, down = reserve(1e-4), reserve(-1e-4)
    assert risk["pv01"] == approx((down - up) / 2, rel=1e-3)
    assert risk["convexity"] == approx((down + up - 2 * base) / 1e-8 / base, rel=1e-2)
    assert project.sql("select sum(pv01) from key_rates").item() == approx(risk["pv01"])


def test_cash_flows_fall_in_the_right_months(project):
    policy = {
        "birth_date": date(1950, 7, 9),
        "start_date": date(2020, 1, 31),
        "frequency": "4",
        "sex": "M",
        "annual_amount": 400.0,
        "escalation_rate": 0.1,
    }
    project.write("policies.csv", pl.DataFrame([policy | {"policy_id": n} for n in range(600)]))
    project.configure(analyses=["cash_flows"])
    project.value()
    life = reference.Life(policy, "", sult())
    expected = [
        600 * amount * life.survival(t)
        for t, amount, _ in reference.instalments(policy, sult(), 10)
    ]
    flows = project.sql("select month, expected_payment from cash_flows order by month limit 40")
    assert flows["month"][:3].to_list() == ["2026-01-01", "2026-04-01", "2026-07-01"]
    assert flows["expected_payment"].to_list() == approx(expected[:40], rel=1e-12)


def test_extra_improvement_applies_to_future_years(project):
    project.write("scale.csv", "age,2025,2026\n0,0,0.0025\n1,0,0.0025\n2,0,0.0025\n")
    project.configure(mortality='table = "sult"\nimprovement = "scale.csv"\nbase_year = 2025')
    project.value()
    improved = project.reserve()
    project.configure(analyses=["sensitivities"])
    project.value()
    assert project.sql(
        "select reserve from sensitivities where scenario like 'improvement%'"
    ).item() == approx(improved, rel=1e-12)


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
            "new_business": 3 * later,
            "data_changes": later,
            "mortality_basis": 618 * (unit(71, multiplier=0.9) - unit(71)),
            "interest_basis": 618 * (unit(71, 0.05, 0.9) - unit(71, 0.04, 0.9)),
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
        (date(2025, 2, 28), date(2025, 3, 1), 'due_on_valuation_date = "paid"'),
        (date(2025, 1, 30), date(2025, 1, 31), "partition_size = 70"),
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


def test_controls_warn_or_stop(project):
    project.value("2025-12-30")
    assert "identical to those of 2025-12-30" in project.value()
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,12000\n")
    assert "The number of policies went from 3" in project.value("2026-01-01")
    project.configure(rest='[controls]\naction = "stop"\nmax_policy_change = 1')
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,5000\n")
    assert "max_reserve_change" in project.refusal("2026-01-02")
    assert project.sql("select count(*) from portfolio").item() == 3
    assert "Warning: The reserve went" in project.value("2026-01-02", "--accept")


def test_controls_guard_the_first_date_too(project):
    project.configure(rest='[controls]\naction = "stop"')
    project.value()
    project.value()
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,12000\n")
    for day in ("2025-12-31", "2025-12-30"):
        assert "went from 3 on 2025-12-31 to 1" in project.refusal(day)
    project.configure(rest="[controls]\nmax_reserve_change = 10")
    assert "max_reserve_change" in project.refusal()


def test_a_rejected_policy_is_not_said_to_have_left(project):
    project.configure(policies="max_rejected = 0.5", analyses=["movements"])
    project.value("2025-12-30")
    project.write("policies.csv", BOOK.replace("12000", "oops").replace("A2", "A3"))
    project.value()
    events = dict(project.sql("select policy_id, event from policy_movements").rows())
    assert events == {"A1": "rejected", "A2": "left", "A3": "joined"}
    assert project.run("verify").status == 0
