"""Adding one choice's expected payments to totals: in all, by day, and by year."""

import math
from typing import Any, NamedTuple

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR

from .compiled import Record, inlined, inner, unsigned
from .timeline import discount_at, discount_on

INSTALMENTS, ON_DEATH, ON_SURVIVAL = range(3)
FIXED, EARLY, LEVEL, INCREASED = range(4)


class ByDay(NamedTuple):
    """`payments` is by part, kind, day of the month and month. The first part has each row's
    payments times its size. Each later one has them times a row of `factors` too, at the policy's
    start or the payment's own earlier day. `today` is the valuation date's day number. Unless
    `values` is empty, it gets the present values by day from now."""

    sizes: Floats
    factors: Floats
    today: int
    payments: Floats
    values: Floats


class ByYear(NamedTuple):
    """As `annuity.yearly_values` describes them."""

    classes: Integers
    sizes: Floats
    next_increases: Floats
    values: Floats
    from_start: Floats


NO_TALLIES: dict[str, Any] = {
    "paid": np.zeros((0, 3)),
    "by_day": ByDay(np.zeros(0), np.zeros((0, 0)), 0, np.zeros((0, 0, 0, 0)), np.zeros(0)),
    "by_year": ByYear(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros((0, 0, 0)), np.zeros(0)),
}


@inner
def add_paid(choice: Record, weight: float, paid: Floats) -> None:
    timeline, expected = choice.timeline, choice.expected
    for at in range(timeline.count):
        paid[INSTALMENTS] += weight * timeline.instalment[at] * expected.share[at]
        if timeline.has_sums:
            paid[ON_DEATH] += expected.on_death[at]
            paid[ON_SURVIVAL] += expected.on_survival[at]


@inner
def add_by_day(
    policy: Record, choice: Record, size: float, discounts: Floats, by_day: ByDay
) -> None:
    _add_payments(choice, size, by_day.today, discounts, by_day.payments[0])
    timeline, expected = choice.timeline, choice.expected
    if len(by_day.values):
        for at in range(timeline.count):
            by_day.values[int(timeline.time[at])] += size * expected.value[at]
    if policy.start <= 0:
        return
    for number in range(len(by_day.factors)):
        factors, payments = by_day.factors[number], by_day.payments[1 + number]
        _add_payments(choice, size * factors[policy.start], by_day.today, discounts, payments)
        for at in range(timeline.count):
            day = int(timeline.time[at])
            if day >= policy.start:
                break
            paid = timeline.instalment[at] * expected.share[at]
            if timeline.has_sums:
                paid += expected.on_death[at] + expected.on_survival[at]
            excess = factors[day] - factors[policy.start]
            payments[INSTALMENTS, day % MONTH, day // MONTH] += size * paid * excess


@inner
def _add_payments(
    choice: Record, size: float, today: int, discounts: Floats, payments: Floats
) -> None:
    timeline, expected, count = choice.timeline, choice.expected, choice.timeline.count
    if timeline.is_continuous:
        for at in range(count):
            # Two days of the same month stand in for a time between days, at the same value.
            time, day = timeline.time[at], int(timeline.time[at])
            if (day + today) % MONTH == MONTH - 1:
                day = max(day - 1, 0)
            part = time - day
            between = (1 - part) * discount_on(discounts, day)
            between += part * discount_on(discounts, day + 1)
            paid = size * timeline.instalment[at] * expected.share[at]
            paid *= discount_at(discounts, time) / between
            payments[INSTALMENTS, day % MONTH, day // MONTH] += paid * (1 - part)
            payments[INSTALMENTS, (day + 1) % MONTH, (day + 1) // MONTH] += paid * part
    elif count:
        day, month = int(timeline.time[0]) % MONTH, unsigned(int(timeline.time[0]) // MONTH)
        instalments, stride = payments[INSTALMENTS, day], unsigned(timeline.gap // MONTH)
        if stride == 1:
            for at in range(count):
                instalments[month + at] += size * timeline.instalment[at] * expected.share[at]
        else:
            for at in range(count):
                paid = size * timeline.instalment[at] * expected.share[at]
                instalments[month + at * stride] += paid
        if timeline.has_sums:
            for at in range(count):
                payments[ON_DEATH, day, month + at] += size * expected.on_death[at]
                payments[ON_SURVIVAL, day, month + at] += size * expected.on_survival[at]


@inner
def add_by_year(
    policy: Record, sums: Record, choice: Record, row: int, weight: float, by_year: ByYear
) -> None:
    """The dates between one whole year or increase and the next go together, at their mean time."""
    timeline, value = choice.timeline, choice.expected.value
    parts, size = by_year.values[by_year.classes[row]], weight * by_year.sizes[row]
    has_fixed_sums = policy.minimum_total > 0
    for number in range(len(sums)):
        has_fixed_sums |= sums[number].amount != 0
    if has_fixed_sums and timeline.has_sums:
        for at in range(timeline.count):
            fixed = choice.expected.on_death[at] * timeline.discount[at]
            value[at] -= fixed
            _share(parts[FIXED], timeline.time[at] / YEAR, size * fixed)
    # When the next increase is made, and when it is first paid.
    increase, first_paid = by_year.next_increases[row], math.inf
    if increase < math.inf:
        first_paid = policy.start + policy.first_change * policy.step + policy.changes_made * YEAR
    at = 0
    while at < timeline.count:
        opens = timeline.time[at]
        origin = first_paid if opens >= first_paid else 0.0
        years = math.floor((opens - origin) / YEAR)
        closes = origin + (years + 1) * YEAR
        if opens < policy.start:
            closes = min(closes, policy.start)
        elif opens < first_paid:
            closes = min(closes, first_paid)
        worth = timed = 0.0
        while at < timeline.count and timeline.time[unsigned(at)] < closes:
            worth += value[unsigned(at)]
            timed += value[unsigned(at)] * timeline.time[unsigned(at)]
            at += 1
        time = timed / worth if worth else opens
        if opens >= first_paid:
            last_increase = increase + years * YEAR
            year = min(math.floor(last_increase / YEAR) + 1, parts.shape[1] - 1)
            _share(parts[INCREASED:, year], (time - last_increase) / YEAR, size * worth)
        else:
            _share(parts[EARLY if opens < policy.start else LEVEL], time / YEAR, size * worth)
        if opens >= policy.start:
            by_year.from_start[row] += size * worth


@inlined
def _share(years: Floats, time: float, amount: float) -> None:
    """Between the whole years on either side, so that the mean time is kept."""
    time = min(time, len(years) - 1.0)
    year = min(max(int(time), 0), len(years) - 2)
    years[year] += amount * (1 - (time - year))
    years[year + 1] += amount * (time - year)
