"""The slow model of increases, spouses, sums on death and expenses. It shares no code with dewitt.

For every pair of monthly dates on which the two lives can first be dead, it goes through the
instalments one by one.
"""

import math
from datetime import date
from fractions import Fraction
from statistics import NormalDist

import numpy as np
from reference import Life, add_months, discount, time


def price(index, t):
    curve = index.get("curve") or {1: index["rate"]}
    return (1 + next(iter(curve.values()))) ** t if t < 0 else 1 / discount(curve, t)


def expected_increase(rule, basis, t):
    index = basis.inflation[rule["index"]]
    mean, sigma = price(index, t) / price(index, t - 1), index.get("volatility", 0)
    months = max(0, math.floor(round(12 * t, 9)))
    if (levels := basis.histories.get(rule["index"])) and months < 12:
        last = max(day for day in levels if day <= basis.day)
        known = levels[last] / levels[add_months(last, months - 12)]
        mean, sigma = price(index, months / 12) * known, sigma * math.sqrt(months / 12)
    low, high = 1 + rule.get("floor", -0.9), 1 + rule.get("cap", 9)
    if not sigma:
        return min(max(mean, low), high) - 1
    log, tilted = (NormalDist(math.log(mean) + s * sigma**2 / 2, sigma) for s in (-1, 1))
    between = mean * (tilted.cdf(math.log(high)) - tilted.cdf(math.log(low)))
    return low * log.cdf(math.log(low)) + between + high * (1 - log.cdf(math.log(high))) - 1


def revalued(policy, basis, t):
    """From the leaving date, if the policy has one."""
    rule, t = basis.increases.get(policy.get("revaluation")), max(t, 0)
    left = policy.get("leaving_date", basis.day)
    years = t + float(time(basis.day) - time(left))
    if not rule:
        return 1
    if "rate" in rule:
        return (1 + rule["rate"]) ** years
    grown = price(basis.inflation[rule["index"]], t)
    if "leaving_date" in policy:
        levels = basis.histories[rule["index"]]
        now, then = (levels[max(d for d in levels if d <= day)] for day in (basis.day, left))
        grown *= now / then
    floor, cap = ((1 + rule.get(key, none)) ** years for key, none in (("floor", -0.9), ("cap", 9)))
    return min(max(grown, floor), cap)


def increases(policy, basis, years=75):
    """The date and rate of each."""
    rule, start = basis.increases[policy["increases"]], policy["start_date"]
    found = []
    for n in range(years):
        if "on" in rule:
            day = date.fromisoformat(f"{start.year + n}-{rule['on']}")
            t = time(day)
        else:
            day, t = add_months(start, 12 * n), time(start) + n
        if day <= start:
            continue
        rate = rule.get("declared", {}).get(day.year, rule.get("rate"))
        if rate is None:
            rate = expected_increase(rule, basis, float(t - time(basis.day)))
        if not found and rule.get("first") == "proportionate":
            rate *= sum(add_months(start, k) <= day for k in range(1, 13)) / 12
        found.append((day, rate))
    return found


def matching(entries, policy):
    wanted = (e for e in entries if all(policy.get(k) == v for k, v in e.get("when", {}).items()))
    return next(wanted, None)


def with_spouse(policy, basis):
    first, entry = Life(policy, "", basis), matching(basis.spouses, policy)
    if not entry or not first.alive or Life(policy, "_2", basis).exists:
        return policy
    age = time(basis.day) - time(policy["birth_date"])
    chance = entry["probability"]
    if isinstance(chance, dict):
        chance = np.interp(float(age), list(chance), list(chance.values()))
    assumed = {
        "age_2": age + entry["age_difference"],
        "sex_2": "F" if policy["sex"] == "M" else "M",
        "spouse_probability": chance,
        "survivor_share": entry["survivor_share"],
    }
    return assumed | policy


class Policy:
    """Its rows are monthly dates. A life's fate is the first row on which it is not alive."""

    def __init__(self, policy, basis):
        policy = {name: value for name, value in policy.items() if value is not None}
        self.terms, self.basis = with_spouse(policy, basis), basis
        get, self.start = self.terms.get, policy["start_date"]
        self.lives = [Life(self.terms, suffix, basis) for suffix in ("", "_2")]
        self.if_widowed = [
            Life(self.terms, suffix, basis, all(life.alive for life in self.lives))
            for suffix in ("", "_2")
        ]
        self.to_start = time(self.start) - time(basis.day)
        self.per_year, self.lag = int(get("frequency", 1)), int(get("timing") == "arrears")
        self.period = 12 // self.per_year
        first = next(k for k in range(-1200, 1200) if add_months(self.start, k) >= basis.day)
        years = max(len(life.rates) if life.alive else 0 for life in self.lives + self.if_widowed)
        years = max(years, math.ceil(self.to_start)) + (25 if get("refund") else 12)
        self.months = np.arange(first, first + 12 * years)
        self.times = [self.to_start + Fraction(k, 12) for k in self.months.tolist()]
        self.discounts = np.array([discount(basis.curve, float(t)) for t in self.times])
        for row, t in enumerate(self.times if basis.before_start else ()):
            until = float(max(min(t, self.to_start), 0))
            self.discounts[row] *= discount(basis.before_start, until) / discount(
                basis.curve, until
            )
        self.rises = increases(policy, basis) if get("increases") else []
        self.member = get("member_share", 1) if self.lives[1].exists else 1
        self.survivor, self.kept = get("survivor_share", 0), 1 - get("given_up", 0)
        if "survivor_amount" in policy:
            self.survivor = policy["survivor_amount"] / policy["annual_amount"]

    def outstanding(self, k):
        day, today = add_months(self.start, k), self.basis.day
        unpaid = self.basis.due_on_valuation_date == "unpaid" or self.terms.get("overdue", False)
        return day > today or (day == today and unpaid)

    def in_full(self, j):
        """The instalment of period j."""
        get, k, today = self.terms.get, (j + self.lag) * self.period, self.basis.day
        if j / self.per_year >= get("term_years", math.inf):
            return 0
        t = self.to_start + Fraction(k, 12) if j < 0 else self.to_start
        yearly = get("annual_amount") * revalued(self.terms, self.basis, float(t))
        if j >= 0:
            n = j // self.per_year - sum(
                add_months(self.start, 12 * n) <= today for n in range(1, 50)
            )
            yearly = yearly * (1 + get("escalation_rate", 0)) ** n + n * get("escalation_amount", 0)
            dated = add_months(self.start, k)
            for day, rate in self.rises:
                applies = day < dated or (day == dated and not self.lag)
                yearly *= (1 + rate) ** (applies - (day <= today))
        return max(0, yearly) / self.per_year

    def chances_of_deaths(self):
        """The chance of each pair."""
        usual, widowed = (
            [np.array([1, *(life.survival(t) for t in self.times), 0]) for life in lives]
            for lives in (self.lives, self.if_widowed)
        )
        dying, exists = (
            [-np.diff(alive) for alive in usual],
            self.terms.get("spouse_probability", 1),
        )
        chances = np.diag(dying[0] * dying[1])
        for survivor, pairs in enumerate((chances.T, chances)):
            for k in np.flatnonzero(dying[1 - survivor][:-1]):
                then = widowed[survivor][k + 1 :]
                later = -np.diff(then) / then[0] if then[0] else np.arange(len(then) - 1) == 0
                pairs[k, k + 1 :] = dying[1 - survivor][k] * usual[survivor][k + 1] * later
        chances *= exists
        chances[:, 0] += (1 - exists) * dying[0]
        return chances

    def reaches_start(self, i):
        if self.terms.get("early_death") == "guarantee" and self.terms.get("guarantee_years"):
            return True
        if self.lives[0].alive:
            return self.to_start <= 0 or self.months[0] + i > 0
        return self.start <= self.basis.day and self.terms["death_date"] > self.start

    def outcomes(self):
        """The present value and chance of each pair that can occur."""
        chances, get = self.chances_of_deaths(), self.terms.get
        rows = np.array(
            [
                r
                for r, k in enumerate(self.months.tolist())
                if k % self.period == 0 and self.outstanding(k)
            ]
        )
        periods = self.months[rows] // self.period - self.lag
        amounts = np.array([self.in_full(j) for j in periods.tolist()])
        guaranteed = (periods >= 0) & (periods / self.per_year < get("guarantee_years", 0))
        seconds = np.flatnonzero(chances.sum(axis=0) > 0)
        second_alive, values, firsts = (
            rows < seconds[:, None],
            [],
            np.flatnonzero(chances.sum(axis=1) > 0),
        )
        left = self.left_to_refund()
        for i in firsts:
            reached, rule = self.reaches_start(i), get("death_in_deferment", "start")
            survivor = self.survivor * (self.kept > 0 if reached else rule != "nothing")
            shares = np.where(
                rows < i,
                np.where(second_alive, get("joint_share", 1), self.member)
                * (periods >= 0)
                * self.kept,
                second_alive
                * survivor
                * ((periods >= 0) | (rule == "immediately" and not reached)),
            )
            if reached and get("guarantee_paid") != "lump_sum":
                on_top = second_alive * (rows >= i) * survivor * get("overlap", False)
                shares = np.where(guaranteed, np.maximum(shares, self.kept + on_top), shares)
            paid = shares * amounts
            value = paid @ self.discounts[rows]
            forfeited = not reached and get("early_death") in ("nothing", "premium")
            if forfeited and self.lives[0].alive and get("early_death") == "premium":
                value += get("refund_amount") * self.discounts[i]
            elif self.lives[0].alive and not forfeited:
                sums = self.sums_on_death(i, seconds, amounts[guaranteed & (rows >= i)])
                value += sums * self.discounts[i] * (self.kept > 0 or not reached)
            if reached and self.kept < 1:
                pension = get("annual_amount") * revalued(
                    self.terms, self.basis, float(self.to_start)
                )
                value += (
                    get("given_up") * get("cash_factor") * pension * self.discounts[-self.months[0]]
                )
            last = (
                np.full(len(seconds), i)
                if get("refund_on") == "first_life"
                else np.maximum(i, seconds)
            )
            short = np.maximum(left - (paid * (rows < last[:, None])).sum(axis=1), 0)
            short *= not forfeited
            if get("refund") == "instalments":
                more = amounts * ((rows >= last[:, None]) & (periods >= 0))
                value += (
                    np.clip(short[:, None] - (more.cumsum(axis=1) - more), 0, more)
                    @ self.discounts[rows]
                )
            elif self.lives[0].alive or (self.lives[1].alive and get("refund_on") != "first_life"):
                value += short * self.discounts[last]
            values.append(value)
        return np.ravel(values), chances[np.ix_(firsts, seconds)].ravel()

    def sums_on_death(self, i, seconds, missed):
        get, k = self.terms.get, int(self.months[i])
        total = np.full(
            len(seconds), get("death_benefit", 0.0) * (k / 12 <= get("term_years", math.inf))
        )
        if k > 0 and get("death_benefit_until") == "start":
            total *= 0
        if k > 0 and get("guarantee_paid") == "lump_sum" and len(missed):
            total += len(missed) * missed[0] * self.kept
        j, lived = divmod(k - 1, self.period)
        if (
            k > 0
            and get("proportionate")
            and self.lag
            and self.outstanding((j + 1) * self.period)
            and j / self.per_year >= get("guarantee_years", 0)
        ):
            share = np.where(seconds > i, get("joint_share", 1), self.member)
            total += self.kept * share * (lived + 0.5) / self.period * self.in_full(j)
        return total

    def left_to_refund(self):
        if "refund" not in self.terms:
            return 0
        past = (j for j in range(600) if not self.outstanding((j + self.lag) * self.period))
        return self.terms["refund_amount"] - self.terms.get(
            "paid_to_date", sum(map(self.in_full, past))
        )

    def expenses(self, epv):
        entry, get = matching(self.basis.expenses, self.terms), self.terms.get
        if not entry or not epv:
            return 0
        growth = entry["inflation"]
        index = self.basis.inflation[growth] if isinstance(growth, str) else {"rate": growth}
        worth = np.array([price(index, float(t)) for t in self.times]) * self.discounts
        worth *= (self.months / 12 <= get("term_years", math.inf)) * entry["per_policy"] / 12
        last_guaranteed = (
            math.ceil(round(get("guarantee_years", 0) * self.per_year, 9)) * self.period
        )
        running = (self.months >= 0) & (self.months <= last_guaranteed) & (last_guaranteed > 0)
        running &= get("guarantee_paid") != "lump_sum"
        chances, rows, total = (
            self.chances_of_deaths(),
            np.arange(len(self.months)),
            entry["share"] * epv,
        )
        second = rows < np.arange(len(rows) + 1)[:, None]
        for i in np.flatnonzero(chances.sum(axis=1)):
            falls = np.where(rows < i, second | (self.member > 0), second & (self.survivor > 0))
            stopped = (self.months >= 0) & (self.kept == 0) & self.reaches_start(i)
            total += chances[i] @ (((falls | (running & self.reaches_start(i))) & ~stopped) @ worth)
        return total


def with_and_without_spouse(policy, basis):
    """Each case with its chance. A member who has no spouse is paid in full."""
    model = Policy(policy, basis)
    chance = model.terms.get("spouse_probability", 1)
    if chance == 1 or model.member == 1:
        return [(1, model)]
    married = Policy(model.terms | {"spouse_probability": 1}, basis)
    single = Policy(model.terms | {"spouse_probability": 0, "member_share": 1}, basis)
    return [(chance, married), (1 - chance, single)]


def outcomes(policy, basis):
    """The present values and their chances."""
    cases = with_and_without_spouse(policy, basis)
    return np.hstack([np.array(model.outcomes()) * [[1], [chance]] for chance, model in cases])


def figures(policy, basis, levels):
    """The EPV, variance, quantiles and expenses."""
    values, chances = outcomes(policy, basis)
    order, epv = np.argsort(values), values @ chances
    reached = np.searchsorted(chances[order].cumsum(), np.array(levels) - 1e-12)
    cases = with_and_without_spouse(policy, basis)
    expenses = sum(chance * model.expenses(epv) for chance, model in cases)
    return epv, (values - epv) ** 2 @ chances, values[order][reached], expenses
