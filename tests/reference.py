"""A slow model of one policy that follows the definitions word for word.

It shares no code with dewitt. It lists every instalment, then every pair of times at which the
lives can die, and adds up what is paid in each case.
"""

import calendar
import math
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from functools import cache

import numpy as np


@dataclass
class Table:
    q: dict  # age -> rate, or (birth year, age) -> rate
    select: dict = field(default_factory=dict)  # (age at selection, duration) -> rate
    scale: dict = field(default_factory=dict)  # (age, year) -> rate
    base_year: int = 0
    multiplier: float = 1.0
    before_start: "Table | None" = None
    widowed: "Table | None" = None


@dataclass
class Assumptions:
    day: date
    tables: dict  # by sex
    curve: dict  # term -> rate
    age_basis: str = "exact"
    fractional_ages: str = "udd"
    due_on_valuation_date: str = "unpaid"
    # As in a configuration, but that an index's curve is rates by term.
    inflation: dict = field(default_factory=dict)
    increases: dict = field(default_factory=dict)
    spouses: list = field(default_factory=list)
    expenses: list = field(default_factory=list)
    before_start: dict | None = None
    histories: dict = field(default_factory=dict)  # index -> date -> level


@cache
def time(day):
    return day.year + Fraction(day.month - 1, 12) + Fraction(min(day.day, 30) - 1, 360)


@cache
def add_months(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def discount(curve, t):
    terms = [0, *curve]
    logs = [0, *(-term * math.log(1 + rate) for term, rate in curve.items())]
    if t > terms[-1]:
        return math.exp(
            logs[-1] + (t - terms[-1]) * (logs[-1] - logs[-2]) / (terms[-1] - terms[-2])
        )
    return math.exp(np.interp(t, terms, logs))


class Life:
    def __init__(self, policy, suffix, basis, widowed=False):
        born, age = policy.get("birth_date" + suffix), policy.get("age" + suffix)
        death = policy.get("death_date" + suffix)
        self.exists = born is not None or age is not None
        self.alive = self.exists and not (death and death <= basis.day)
        if not self.alive:
            return
        now = time(basis.day)
        self.age = now - time(born) if born else Fraction(str(age))
        self.birth_year = born.year if born else math.floor(now - self.age)
        selected = min(
            policy.get("selection_date") or policy.get("start_date") or basis.day, basis.day
        )
        self.selected_at = math.floor(self.age - (now - time(selected)))
        if basis.age_basis != "exact":
            self.age = math.floor(self.age + Fraction(basis.age_basis == "nearest", 2))
            self.selected_at = self.age - math.floor(now - time(selected))
        self.table = usual = basis.tables[policy["sex" + suffix]]
        other_death = policy.get("death_date" if suffix else "death_date_2")
        if usual.widowed and (widowed or (other_death and other_death <= basis.day)):
            self.table = replace(usual.widowed, before_start=usual.before_start)
        to_start = time(policy.get("start_date") or basis.day) - now
        self.age_at_start = 0 if suffix else math.floor(self.age + to_start)
        if "age_at_start" in policy and not suffix:
            self.age_at_start = math.floor(policy["age_at_start"])
        self.rating = policy.get("age_rating" + suffix) or 0
        self.multiplier = policy.get("mortality_multiplier" + suffix) or 1
        self.udd = basis.fractional_ages == "udd"
        self.rates = [self.rate(math.floor(self.age))]
        while self.rates[-1] < 1:
            self.rates.append(self.rate(math.floor(self.age) + len(self.rates)))
        self.whole_years = np.cumprod([1, *(1 - q for q in self.rates)])

    def rate(self, age):
        table, looked_up = self.table, age + self.rating
        if table.before_start and looked_up in table.before_start.q and age < self.age_at_start:
            table = table.before_start
        q = table.q.get(looked_up, table.q.get((self.birth_year, looked_up), 1))
        q = table.select.get((self.selected_at + self.rating, age - self.selected_at), q)
        if q == 1:
            return 1
        q *= table.multiplier * self.multiplier
        if table.scale:
            (youngest, first), (oldest, last) = min(table.scale), max(table.scale)

            def kept(year):
                return (
                    1
                    - table.scale[
                        min(max(looked_up, youngest), oldest), min(max(year, first), last)
                    ]
                )

            year = self.birth_year + age
            q *= math.prod(map(kept, range(table.base_year + 1, year + 1)))
            q /= math.prod(map(kept, range(year + 1, table.base_year + 1)))
        return min(q, 1)

    def survival(self, t):
        if not self.alive:
            return 0.0
        into = self.age % 1
        years, part = divmod(into + t, 1)
        if years >= len(self.rates):
            return 0.0
        if self.udd:
            return (
                self.whole_years[years]
                * (1 - part * self.rates[years])
                / (1 - into * self.rates[0])
            )
        if years == 0:
            return (1 - self.rates[0]) ** float(t)
        later = math.prod(1 - q for q in self.rates[1:years]) * (1 - self.rates[years]) ** float(
            part
        )
        return (1 - self.rates[0]) ** float(1 - into) * later


def instalments(policy, basis, horizon):
    """Time, amount and whether guaranteed. Continuous payment is daily, at midday."""
    start = policy.get("start_date") or basis.day
    continuous = policy.get("frequency") == "continuous"
    m = 360 if continuous else int(policy.get("frequency") or 1)
    lag = Fraction(1, 2) if continuous else int(policy.get("timing") == "arrears")
    term, guarantee = policy.get("term_years") or math.inf, policy.get("guarantee_years") or 0
    anniversaries = sum(add_months(start, 12 * n) <= basis.day for n in range(1, 150))
    to_start, j = time(start) - time(basis.day), 0
    while j / m < term:
        t = to_start + Fraction(j + lag, m)
        if t > horizon and j / m >= guarantee:
            break
        if continuous:
            outstanding = t > 0
        else:
            day = add_months(start, (j + lag) * 12 // m)
            outstanding = day > basis.day or (
                day == basis.day and basis.due_on_valuation_date == "unpaid"
            )
        if outstanding:
            n = j // m - anniversaries
            yearly = policy["annual_amount"] * (1 + (policy.get("escalation_rate") or 0)) ** n
            yield (
                t,
                max(0, yearly + n * (policy.get("escalation_amount") or 0)) / m,
                j / m < guarantee,
            )
        j += 1


def distribution(policy, basis):
    """Present values in order, and their probabilities."""
    lives = [Life(policy, suffix, basis) for suffix in ("", "_2")]
    horizon = max((len(life.rates) for life in lives if life.alive), default=0)
    start = policy.get("start_date") or basis.day
    to_start = time(start) - time(basis.day)
    due = list(instalments(policy, basis, horizon))
    # The start is one more moment at which it matters who is alive.
    moments = sorted([(max(to_start, 0), 0.0, False), *due], key=lambda row: row[0])
    start_place = next(at for at, row in enumerate(moments) if row[0] == max(to_start, 0))

    # A life's fate is how many of the moments it lives to see.
    chances = [-np.diff([1, *(life.survival(t) for t, _, _ in moments), 0]) for life in lives]
    first, second = (np.flatnonzero(chance > 0) for chance in chances)
    if lives[0].alive:
        saw_start = first > start_place
    else:
        saw_start = np.array([start <= basis.day and policy["death_date"] > start])
    member = policy.get("member_share") if lives[1].exists else 1
    member, survivor = 1 if member is None else member, policy.get("survivor_share") or 0

    worth = np.array([amount * discount(basis.curve, float(t)) for t, amount, _ in moments])
    guaranteed = np.array([flag for _, _, flag in moments])
    place, values = np.arange(len(moments)), []
    for seen, honoured in zip(first, saw_start, strict=True):
        certain = guaranteed & honoured
        with_second = worth * np.where(certain | (place < seen), 1, survivor)
        without_second = worth * np.where(certain, 1, np.where(place < seen, member, 0))
        before = np.append(0, with_second.cumsum())
        after = np.append(without_second[::-1].cumsum()[::-1], 0)
        values.append((before + after)[second])
    values, probabilities = (
        np.ravel(values),
        np.outer(chances[0][first], chances[1][second]).ravel(),
    )
    order = np.argsort(values)
    return values[order], probabilities[order]


def figures(policy, basis, levels):
    values, probabilities = distribution(policy, basis)
    epv = values @ probabilities
    reached = np.searchsorted(probabilities.cumsum(), np.array(levels) - 1e-12)
    return epv, (values - epv) ** 2 @ probabilities, values[reached]
