"""Seeded random members. They are old, as the slow model needs short lives."""

import random
from dataclasses import replace
from datetime import date, timedelta

import pensions
import reference

import dewitt

MONTHS = [reference.add_months(date(2005, 1, 1), month) for month in range(260)]
HISTORIES = {
    "rpi": {day: 100 * 1.004**at * (1 + 0.03 * (at % 50 > 25)) for at, day in enumerate(MONTHS)},
    "cpi": {day: 80 * 1.001**at for at, day in enumerate(MONTHS)},
}


def assumptions_and_basis(seed):
    assumptions = replace(pensions.random_assumptions(seed), histories=HISTORIES)
    basis = pensions.as_basis(assumptions)
    indices = {
        name: replace(index, history=tuple(HISTORIES[name].items()))
        for name, index in basis.inflation.items()
    }
    return assumptions, replace(basis, inflation=indices)


def random_member(rng, day, youngest=78):
    member = pensions.random_policy(rng, day, youngest)
    age = (day - member["birth_date"]).days // 365
    if rng.random() < 0.8:
        del member["start_date"]
        member |= {"retirement_age": age + rng.choice([-2, 0, 1, 2.5, 6])}
        member |= {"late_increase": rng.choice([None, 0.05])}
        if rng.random() < 0.6:
            member["leaving_date"] = day - timedelta(rng.randrange(5000))
            member["amount_at_leaving"] = member.pop("annual_amount")
            member["revaluation"] = rng.choice([None, *pensions.INCREASES])
    if "refund" not in member and rng.random() < 0.4:
        member["end_age"] = age + rng.choice([-1, 2, 4.25, 9])
    return member | {"count": rng.choice([None, None, 3, 0.4])}


def random_book(seed, day, size, **options):
    rng = random.Random(seed)
    return [{"policy_id": f"M{n}"} | random_member(rng, day, **options) for n in range(size)]


def as_toml(project):
    indices = {
        name: own | {"history": f"{name}-past.csv"} for name, own in pensions.INFLATION.items()
    }
    for name, levels in HISTORIES.items():
        rows = "".join(f"{day},{level}\n" for day, level in levels.items())
        project.write(f"{name}-past.csv", "date,level\n" + rows)
    return pensions.as_toml(project, inflation=indices)


COMMUTATION = [
    {"when": {"option": "most"}, "share": "maximum", "factor": {80: 9, 90: 5}, "probability": 1},
    {"when": {"option": "some"}, "share": 0.3, "factor": {0: 7}, "probability": 0.7},
    {"when": {"option": "all"}, "share": 1, "factor": {80: 8, 95: 4}, "probability": 0.4},
]
ACTIVES = [
    {
        "when": {"status": "final"},
        "accrual": 1 / 60,
        "growth": "rpi",
        "salary_scale": {80: 1, 90: 1.3},
        "average_years": 3,
        "retirement": {86: 0.3, 88.5: 0.5, 91: 1},
        "withdrawal": {84: 0.2, 90: 0.05},
        "factors": {85: 0.7, 92: 1.2},
    },
    {"when": {"status": "career"}, "accrual": 0.02, "growth": "lpi", "withdrawal": {0: 0.1}},
]


def with_choices(basis):
    given = dewitt.basis("sult", 0.0, **pensions.SECTIONS, commutation=COMMUTATION, actives=ACTIVES)
    return replace(basis, commutation=given.commutation, actives=given.actives)


def random_choosers(seed, day, size):
    """Members who may take cash, of whom some are in service."""
    rng, members = random.Random(seed), random_book(seed, day, 3 * size, youngest=85)
    members = [member for member in members if "refund" not in member][:size]
    for member in members:
        member |= {"option": rng.choice(["most", "some", "all", "none"]), "status": "deferred"}
        if {"amount_at_leaving", "death_date", "start_date"}.isdisjoint(
            member
        ) or rng.random() < 0.6:
            amount = member.pop("amount_at_leaving", None) or member["annual_amount"]
            for name in ("start_date", "leaving_date", "death_date", "escalation_amount"):
                member.pop(name, None)
            member |= {"status": rng.choice(["final", "career"]), "annual_amount": amount}
            member |= {
                "retirement_age": rng.choice([88, 90]),
                "salary": rng.choice([None, 4 * amount]),
            }
            if member["salary"] and rng.random() < 0.6:
                member |= {
                    "annual_amount": None,
                    "service": 20.5,
                    "accrual": rng.choice([None, 0.0125]),
                }
    return members
