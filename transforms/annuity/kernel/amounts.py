"""The instalment and the lump sums that are due on each of a policy's dates."""

from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.indices import PER_DAY, YEARS_IN_ROW

from .compiled import Record, inlined, inner, unsigned
from .records import Amounts, Book
from .rows import clear
from .timeline import date_of


@inner
def fill_amounts(book: Book, row: int, amounts: Amounts, number: int, timeline: Record) -> None:
    """On the set of `amounts` with this number."""
    policy, amount = book.policies[row], amounts.amount[number, row]
    indices = amounts.indices[number]
    _fill_instalments(policy, amount, indices, timeline)
    if timeline.has_sums:
        _fill_sums(policy, book.sums[row], amount * _revalued(policy, indices, 0), timeline)


@inlined
def _index(policy: Record, indices: Floats, changes: int) -> float:
    """After so many increases."""
    place = policy.index
    if changes:
        last_in_row = (place // YEARS_IN_ROW + 1) * YEARS_IN_ROW - 1
        return float(indices[unsigned(min(place + changes - 1, last_in_row))])
    first_increase = indices[place] / indices[place - 1] - 1
    return float(indices[place] / (1 + first_increase * policy.first_part))


@inlined
def _revalued(policy: Record, indices: Floats, from_start: int) -> float:
    place = unsigned(policy.revaluation + PER_DAY * from_start if policy.revaluation else 0)
    floor, cap = indices[place + 1] * policy.floor_so_far, indices[place + 2] * policy.cap_so_far
    return float(min(max(indices[place], floor), cap))


@inner
def _fill_instalments(policy: Record, amount: float, indices: Floats, timeline: Record) -> None:
    """As `Instalment` defines them. A sum on death may need those up to a year past the end."""
    instalment, first_date = timeline.instalment, timeline.first_date
    stride, per_year = policy.step // timeline.gap, YEAR // policy.step
    count = timeline.count + (12 if timeline.has_sums else 0)
    clear(instalment, 0, count)
    pay_date = max(int(policy.outstanding), -(-first_date // stride))
    # A survivor may be paid before the start.
    while pay_date < policy.first_pay_date and pay_date * stride - first_date < count:
        revalued = amount * _revalued(policy, indices, pay_date * policy.step)
        instalment[pay_date * stride - first_date] = revalued
        pay_date += 1
    changes = max((pay_date - policy.first_change) // per_year + 1, 0)
    made, next_change = policy.changes_made, policy.first_change + changes * per_year
    grown = amount * _revalued(policy, indices, 0)
    if changes != made:
        grown *= policy.growth ** float(changes - made)
    if policy.index:
        grown /= _index(policy, indices, made)
    is_level = policy.growth == 1 and not policy.increase and not policy.index
    begin = 0 if timeline.is_continuous else pay_date * stride - first_date
    while begin < count:
        index = _index(policy, indices, changes) if policy.index else 1.0
        due = max(0.0, grown * index + (changes - made) * policy.increase)
        end = count if is_level else min(next_change * stride - first_date, count)
        if timeline.is_continuous:
            end = date_of(policy, next_change, timeline)
            for cell in range(begin, end):
                instalment[cell] = due * timeline.length[cell]
        elif stride == 1 and end - begin == 12:
            # The usual case, which is much quicker as a loop of a fixed length.
            for month in range(12):
                instalment[unsigned(begin) + month] = due
        elif stride == 1:
            for at in range(unsigned(begin), unsigned(max(end, 0))):
                instalment[at] = due
        else:
            for at in range(begin, end, stride):
                instalment[at] = due
        begin, changes, next_change = end, changes + 1, next_change + per_year
        grown *= policy.growth


@inner
def _fill_sums(policy: Record, sums: Record, at_start: float, timeline: Record) -> None:
    """As `LumpSum` defines them. The dates are monthly."""
    months, first_date, count = policy.step // MONTH, timeline.first_date, timeline.count
    clear(timeline.on_death_second_alive, 0, count + 1)
    clear(timeline.on_death_second_dead, 0, count + 1)
    clear(timeline.on_survival, 0, count + 1)
    for number in range(len(sums)):
        due = sums[number]
        begin = unsigned(min(max(due.first - first_date, 0), count))
        end = unsigned(min(max(due.end - first_date, 0), count))
        for at in range(begin, end):
            month, amount = first_date + at, due.amount + due.at_start * at_start
            if due.remaining or due.accrued:
                if due.remaining:
                    month = max(month, int(policy.outstanding) * months)
                remaining = (int(due.end) - 1 - month) // months + 1
                accrued = ((month - 1) % months + 0.5) / months
                next_instalment = timeline.instalment[month + -month % months - first_date]
                amount += (due.remaining * remaining + due.accrued * accrued) * next_instalment
            if due.on_survival:
                timeline.on_survival[at] += amount
            else:
                timeline.on_death_second_alive[at] += amount * due.second_alive
                timeline.on_death_second_dead[at] += amount * due.second_dead
