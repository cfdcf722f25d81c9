"""Seeded random policies and bases that between them use every column and option."""

import math
import random
from datetime import date, timedelta

import polars as pl
import reference

from dewitt.schemas.basis import ROLES, Basis, Curve, ImprovementScale, Mortality, MortalityTable

DAYS = [
    date(2025, 12, 31),
    date(2024, 2, 29),
    date(2025, 2, 28),
    date(2026, 3, 1),
    date(2023, 7, 30),
    date(2025, 6, 15),
]
CURVES = [
    {1: 0.04},
    {1: 0.0},
    {1: -0.01},
    {1: 0.15},
    {0.5: 0.041, 2: 0.03, 7.3: 0.036, 30: 0.045},
    {1: -0.005, 10: 0.01},
]


def gompertz(age, shift=0.0):
    return 1 - math.exp(-0.0005 - math.exp(0.1 * (age - 100 + shift)) * 0.45)


def random_table(rng):
    last = rng.choice([105, 112, 118])
    q = {age: gompertz(age) for age in range(5, last + 1)} | (
        {last: 1.0} if rng.random() < 0.5 else {}
    )
    table = reference.Table(q, multiplier=rng.choice([1.0, 1.0, 0.85]))
    kind = rng.choice(["plain", "one way", "two way", "select", "by birth"])
    if kind == "by birth":
        table.q = {
            (year, age): gompertz(age, (1950 - year) / 20)
            for year in range(1915, 2010)
            for age in q
        }
    if kind == "select":
        table.select = {
            (age, d): gompertz(age + d) * (0.5 + d / 10) for age in range(20, 81) for d in range(5)
        }
    if kind in ("one way", "two way", "select"):
        years = range(2020, 2036) if kind == "two way" else [2000]
        table.scale = {
            (age, year): rng.uniform(-0.005, 0.025) for age in range(50, 101) for year in years
        }
        table.base_year = rng.choice([2012, 2031])
    return table


def random_assumptions(seed):
    rng = random.Random(seed)
    return reference.Assumptions(
        DAYS[seed % len(DAYS)],
        {sex: random_table(rng) for sex in "MF"},
        CURVES[seed // 2 % len(CURVES)],
        rng.choice(["exact", "exact", "nearest", "last"]),
        "constant_force" if seed % 4 == 3 else "udd",
        rng.choice(["unpaid", "paid"]),
    )


def as_basis(assumptions):
    def frame(rates, *names):
        rows = [
            (*(key if isinstance(key, tuple) else (key,)), float(rate))
            for key, rate in rates.items()
        ]
        return pl.DataFrame(rows, names[-len(rows[0]) :], orient="row")

    def entry(sex, table):
        select = frame(table.select, "selection_age", "duration", "qx") if table.select else None
        rates = MortalityTable(sex, "", frame(table.q, "birth_year", "age", "qx"), select)
        scale = None
        if table.scale:
            both = frame(table.scale, "age", "year", "rate")
            scale = ImprovementScale(
                sex, "", both if both["year"].n_unique() > 1 else both.drop("year")
            )
        roles = {role: entry(sex, own) for role in ROLES if (own := getattr(table, role))}
        return Mortality(
            rates, scale, table.base_year or None, table.multiplier, {"sex": sex}, **roles
        )

    entries = [entry(sex, table) for sex, table in assumptions.tables.items()]
    curve = Curve(tuple(map(float, assumptions.curve)), tuple(assumptions.curve.values()))
    conventions = (
        assumptions.age_basis,
        assumptions.fractional_ages,
        assumptions.due_on_valuation_date,
    )
    return Basis(tuple(entries), curve, *conventions)


def random_policy(rng, day, continuous=0.08, oldest=99):
    def years_ago(low, high):
        found = day - timedelta(round(rng.uniform(low, high) * 365.25))
        awkward = rng.choice([None, None, 1, 28, 29, 30, 31, day.day])
        try:
            return found.replace(day=awkward) if awkward else found
        except ValueError:
            return found

    def life(suffix):
        by_age = {"age": rng.choice([rng.randint(35, oldest), round(rng.uniform(35, oldest), 3)])}
        columns = {
            **(by_age if rng.random() < 0.3 else {"birth_date": years_ago(35, oldest)}),
            "sex": rng.choice("MF"),
            "mortality_multiplier": rng.choice([None, None, 0.7, 1.5, 4.0]),
            "age_rating": rng.choice([None, None, -4, 3]),
            # One after today would be rejected.
            "death_date": min(years_ago(-1, 4), date(2026, 9, 1)) if rng.random() < 0.2 else None,
        }
        return {name + suffix: value for name, value in columns.items()}

    start = rng.choice(
        [
            None,
            day,
            reference.add_months(day, -12 * rng.randint(1, 9)),
            *(years_ago(*span) for span in [(0, 3), (0, 25), (-2, 0), (-25, 0)]),
        ]
    )
    policy = life("") | {
        "annual_amount": round(rng.uniform(100, 30_000), 2),
        "start_date": start,
        "frequency": rng.choice([None, "1", "2", "4", "12", "12"]),
        "timing": rng.choice([None, "advance", "arrears"]),
        "term_years": rng.choice([None, None, None, 10.0, 25.0, 12.3]),
        "guarantee_years": rng.choice([None, 0.0, 5.0, 10.0, 2.6]),
        "selection_date": rng.choice([None, None, years_ago(0.1, 6)]),
    }
    policy |= rng.choice(
        [
            {},
            {},
            {"escalation_rate": rng.choice([0.03, 0.08, -0.02])},
            {"escalation_amount": rng.choice([150.0, -900.0, 40_000.0])},
        ]
    )
    if rng.random() < 0.5:
        member, survivor = rng.choice(
            [(None, 0.5), (1.0, 1.0), (0.0, 0.0), (0.75, 0.6), (0.0, 1.0), (1.0, 0.0)]
        )
        policy |= life("_2") | {"member_share": member, "survivor_share": survivor}
    if rng.random() < continuous:
        policy["frequency"] = "continuous"
        if "sex_2" in policy:
            # The reference lists every pair of days.
            policy |= {"term_years": 4.5, "guarantee_years": rng.choice([0.0, 1.5])}
    return policy


def random_book(seed, day, size, **options):
    rng = random.Random(seed)
    return [
        {"policy_id": f"P{number}"} | random_policy(rng, day, **options) for number in range(size)
    ]


def as_frame(policies):
    return pl.DataFrame(policies, infer_schema_length=None)
