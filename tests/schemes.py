"""Seeded random members. They are old, as the slow model needs short lives."""

import random
from dataclasses import replace
from datetime import date, timedelta

import pensions
import reference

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
