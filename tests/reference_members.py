"""The slow model of a scheme's members, as ordinary policies. It shares no code with dewitt."""

from reference import add_months, time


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
