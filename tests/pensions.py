"""Seeded random pensions and bases that between them use every benefit."""

import random
from dataclasses import replace
from datetime import timedelta

import books
import reference

import dewitt

INFLATION = {
    "rpi": {"curve": {1: 0.036, 5: 0.02, 12: 0.032}, "volatility": 0.015},
    "cpi": {"rate": 0.024},
}
INCREASES = {
    "rpi": {"index": "rpi"},
    "lpi": {
        "index": "rpi",
        "floor": 0.0,
        "cap": 0.03,
        "on": "04-01",
        "first": "proportionate",
        "declared": {2026: 0.045},
    },
    "cpi": {"index": "cpi", "floor": 0.01, "cap": 0.02},
    "fixed": {"rate": 0.03, "on": "12-31", "first": "proportionate", "declared": {2022: 0.01}},
    "march": {"rate": 0.05, "on": "03-01"},
}
SPOUSES = [
    {
        "when": {"marital": "unknown", "sex": "M"},
        "probability": {80: 0.85, 95: 0.3},
        "age_difference": -3,
        "survivor_share": 0.5,
    },
    {
        "when": {"marital": "unknown"},
        "probability": 0.7,
        "age_difference": 2,
        "survivor_share": 0.6,
    },
]
EXPENSES = [
    {"when": {"sex": "F"}, "per_policy": 60.0, "inflation": "rpi", "share": 0.0},
    {"per_policy": 40.0, "inflation": 0.03, "share": 0.002},
]
SECTIONS = {
    "inflation": INFLATION,
    "increases": INCREASES,
    "spouses": SPOUSES,
    "expenses": EXPENSES,
}


def inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(own)}" for key, own in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else repr(value)


def as_toml(project, **changes):
    """The sections as top-level keys, with the index's curve in a file."""
    sections = SECTIONS | changes
    rpi = sections["inflation"]["rpi"]
    project.write("rpi.csv", "term,rate\n" + "".join(f"{t},{r}\n" for t, r in rpi["curve"].items()))
    sections["inflation"] = sections["inflation"] | {"rpi": rpi | {"curve": "rpi.csv"}}
    return "\n".join(f"{key} = {inline(own)}" for key, own in sections.items())


def random_assumptions(seed):
    """Lives are short, since the slow model's work goes with the cube of their months."""
    employees = reference.Table(
        {age: books.gompertz(age, -6) for age in range(18, 86)}, multiplier=0.9
    )
    tables = {
        sex: reference.Table(
            {age: books.gompertz(age, shift) for age in range(50, 104)}, before_start=employees
        )
        for sex, shift in (("M", -2), ("F", -5))
    }
    if seed % 3 == 1:
        # One ends before the usual table, and the other after it.
        for table, shift, end in zip(tables.values(), (1, -3), (100, 106), strict=True):
            table.widowed = reference.Table(
                {age: books.gompertz(age, shift) for age in range(50, end)}
            )
    return replace(books.random_assumptions(seed), tables=tables, **SECTIONS)


def as_basis(assumptions):
    plain, given = books.as_basis(assumptions), dewitt.basis("sult", 0.0, **SECTIONS)
    return replace(plain, **{name: getattr(given, name) for name in SECTIONS})


def random_policy(rng, day, youngest=78):
    def years_ago(low, high):
        found = day - timedelta(round(rng.uniform(low, high) * 365.25))
        try:
            return found.replace(day=rng.choice([found.day, found.day, 1, 30, 31, day.day]))
        except ValueError:
            return found

    def sometimes(chance, **columns):
        return columns if rng.random() < chance else {}

    amount = round(rng.uniform(500, 20_000), 2)
    starts = [
        day,
        reference.add_months(day, -24),
        years_ago(0, 3),
        years_ago(0, 12),
        years_ago(-9, 0),
        years_ago(-2, 0),
    ]
    policy = {
        "birth_date": years_ago(youngest, 94),
        "sex": rng.choice("MF"),
        "annual_amount": amount,
        "start_date": rng.choice(starts),
        "frequency": rng.choice(["1", "2", "4", "12"]),
        "timing": rng.choice(["advance", "arrears"]),
        "marital": rng.choice(["married", "unknown", "single"]),
        **sometimes(0.15, death_date=years_ago(0.1, 3)),
        **sometimes(0.3, age_rating=2, mortality_multiplier=1.5),
        **sometimes(0.5, revaluation=rng.choice(list(INCREASES))),
        **sometimes(0.25, death_benefit=round(3 * amount, 2)),
        **sometimes(0.3, proportionate=True),
        **rng.choice(
            [
                {},
                {"escalation_rate": 0.04},
                {"escalation_amount": 90.0},
                *[{"increases": rng.choice(list(INCREASES))}] * 4,
            ]
        ),
    }
    if rng.random() < 0.35:
        policy |= {
            "refund": rng.choice(["cash", "instalments"]),
            "refund_amount": round(rng.uniform(2, 14) * amount, 2),
        }
        indexed = "index" in INCREASES.get(policy.get("increases"), {})
        policy |= sometimes(
            1 if indexed else 0.3, paid_to_date=round(rng.uniform(0, 4) * amount, 2)
        )
        policy |= sometimes(0.5 * (policy["refund"] == "cash"), refund_on="first_life")
    else:
        policy |= sometimes(0.25, term_years=rng.choice([10.0, 12.25]))
        policy |= sometimes(
            0.6,
            guarantee_years=rng.choice([5.0, 10.0]),
            guarantee_paid=rng.choice(["instalments", "lump_sum"]),
        )
    if policy["marital"] != "single":
        policy |= {
            "overlap": rng.random() < 0.5,
            "death_in_deferment": rng.choice(["start", "immediately", "nothing"]),
        }
    if policy["marital"] == "unknown":
        policy |= sometimes(0.3, survivor_share=0.75) | sometimes(0.2, spouse_probability=0.4)
        policy |= sometimes(0.25, member_share=1.2)
    if policy["marital"] == "married":
        policy |= {"birth_date_2": years_ago(youngest, 94), "sex_2": rng.choice("MF")}
        policy |= sometimes(0.1, death_date_2=years_ago(0.1, 3))
        policy |= sometimes(0.2, survivor_amount=round(0.6 * amount, 2)) or {
            "survivor_share": rng.choice([0.5, 1.0, 1.3])
        }
        joint = (
            []
            if "guarantee_years" in policy
            else [{"joint_share": 0.0, "member_share": 0.0}, {"joint_share": 0.8}]
        )
        unsure = [] if "death_date" in policy else [{"spouse_probability": 0.6}]
        policy |= rng.choice(
            [{}, {}, {"member_share": 1.2}, {"member_share": 0.7}, *joint, *unsure]
        )
    return policy


def random_book(seed, day, size, **options):
    rng = random.Random(seed)
    return [{"policy_id": f"P{n}"} | random_policy(rng, day, **options) for n in range(size)]
