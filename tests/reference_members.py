"""The slow model of a scheme's members, as ordinary policies. It shares no code with dewitt."""

import numpy as np
from reference import add_months, time
from reference_benefits import matching, price, revalued


def birthday(member, age):
    return add_months(member["birth_date"], round(12 * age))


def as_ordinary(member, basis):
    policy = {name: value for name, value in member.items() if value is not None}
    if "amount_at_leaving" in policy:
        policy["annual_amount"] = policy.pop("amount_at_leaving")
    if "start_date" not in policy:
        due = birthday(policy, policy["retirement_age"])
        policy["start_date"], late = max(due, basis.day), time(basis.day) - time(due)
        if due < basis.day:
            growth = (1 + policy.get("late_increase", 0)) ** float(late)
            amounts = {"annual_amount", "survivor_amount"} & set(policy)
            policy |= {name: policy[name] * growth for name in amounts} | {"overdue": True}
        else:
            policy["age_at_start"] = policy["retirement_age"]
    if "end_age" in policy:
        term = float(time(birthday(policy, policy["end_age"])) - time(policy["start_date"]))
        policy["term_years"] = term = min(term, policy.get("term_years", term))
        policy["guarantee_years"] = min(policy.get("guarantee_years", 0), max(term, 0))
    return policy


def at_age(table, age):
    return float(np.interp(float(age), list(table), list(table.values())))


def growth(rule, basis, first, last):
    """Between two times, with the floor and the cap over that span."""
    if "index" not in rule:
        return (1 + rule.get("rate", 0)) ** (last - first)
    index = basis.inflation[rule["index"]]
    low, high = (
        (1 + rule.get(key, none)) ** (last - first) for key, none in (("floor", -0.9), ("cap", 9))
    )
    return min(max(price(index, last) / price(index, first), low), high)


def ways_out(member, entry, basis):
    """Each way's chance, its time, and its ordinary policy for each 1 of pension earned."""
    today, usual = basis.day, member["retirement_age"]
    age, retirement = time(today) - time(member["birth_date"]), entry.get("retirement", {usual: 1})
    events = [
        (birthday(member, x), 1, q, x)
        for x, q in retirement.items()
        if birthday(member, x) >= today
    ]
    events = events or [(today, 1, 1, max(retirement))]
    for x in range(120) if "withdrawal" in entry else ():
        if today < birthday(member, x + 0.5) < birthday(member, usual):
            events.append((birthday(member, x + 0.5), 0, at_age(entry["withdrawal"], x), usual))
    rule, scale = basis.increases.get(entry.get("growth"), {}), entry.get("salary_scale", {0: 1})

    def pay(t):
        general = growth(rule, basis, 0, t) if t >= 0 else growth(rule, basis, 0, 1) ** t
        return general * at_age(scale, age + t) / at_age(scale, age)

    staying, factors = 1, entry.get("factors", {0: 1})
    for day, _, chance, start_age in sorted(events):
        policy = as_ordinary(member | {"retirement_age": start_age, "late_increase": 0}, basis)
        leaves, starts = (float(time(d) - time(today)) for d in (day, policy["start_date"]))
        size = np.mean([pay(leaves - k) for k in range(entry.get("average_years", 1))])
        late = float(time(policy["start_date"]) - time(birthday(member, usual)))
        if member.get("late_increase") and late > 0:
            size *= (1 + member["late_increase"]) ** late
        else:
            size *= at_age(factors, age + starts) / at_age(factors, usual)
        size *= growth(basis.increases.get(member.get("revaluation"), {}), basis, leaves, starts)
        yield staying * chance, leaves, policy, size / revalued(policy, basis, starts)
        staying *= 1 - chance


def with_and_without_cash(policy, entries, basis, by_age):
    entry = matching(entries, policy)
    if "term_years" in policy:
        return [(1, policy)]
    if not entry or "death_date" in policy or not (by_age or policy["start_date"] > basis.day):
        return [(1, policy)]
    factor = at_age(entry["factor"], time(policy["start_date"]) - time(policy["birth_date"]))
    share = 20 / (20 + 3 * factor) if entry["share"] == "maximum" else entry["share"]
    taken = policy | {"given_up": share, "cash_factor": factor}
    return [(entry["probability"], taken), (1 - entry["probability"], policy)]


def choices(member, basis, actives, commutation):
    """Each ordinary policy with its chance, and the one that has only the coming year's pension."""
    member = {name: value for name, value in member.items() if value is not None}
    entry, by_age = matching(actives, member), "start_date" not in member
    ways = [(1, as_ordinary(member, basis), 0)]
    if entry and by_age and "death_date" not in member:
        yearly = member.get("accrual", entry["accrual"]) * member.get("salary", 0)
        pension = member.get("annual_amount") or yearly * member["service"]
        if "survivor_amount" in member:
            member["survivor_share"] = member.pop("survivor_amount") / pension
        ways = [
            (chance, policy | {"annual_amount": pension * size}, yearly * min(1, leaves) * size)
            for chance, leaves, policy, size in ways_out(member, entry, basis)
        ]
    for chance, ordinary, earned in ways:
        for taken, policy in with_and_without_cash(ordinary, commutation, basis, by_age):
            earning = policy | {"annual_amount": earned, "death_benefit": 0.0}
            if chance * taken:
                yield chance * taken, policy, earning if earned else None
