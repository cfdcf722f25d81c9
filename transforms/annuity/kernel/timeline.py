"""Laying one choice out in time: its dates, their discount, and the shares that are due on them."""

import math

import numpy as np

from dewitt.schemas.basis import MAX_YEARS
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR

from .compiled import Record, inlined, inner, unsigned
from .records import Book, Interest, Mortality
from .rows import count_within, last_within
from .survival import horizon

WHOLE_PIECE = math.inf


@inner
def lay_out(
    book: Book,
    row: int,
    interest: Interest,
    mortality: Mortality,
    cells: int,
    longest_cell: float,
    choice: Record,
) -> None:
    """No stress of mortality or inflation moves any of this. Each smooth piece of continuous
    payment has at least so many `cells`."""
    policy, people, streams = book.policies[row], book.lives[row], book.streams[row]
    timeline = choice.timeline
    timeline.is_continuous, choice.lives.dependent = policy.step == 1, policy.dependent
    last_death = 0.0
    for role in range(4 if policy.dependent else 2):
        days = horizon(people[role], mortality.longest)
        last_death = max(last_death, days if days < math.inf else 0.0)
    if policy.dependent:
        # Either may be widowed in the last month of the usual table, and then see one more.
        last_death += 2 * MONTH
    first, end = _pay_dates(policy, streams, last_death)
    _choose_dates(policy, book.sums[row], first, end, last_death, timeline)
    timeline.early = 1 if policy.died_before_start else 0
    if policy.start > 0 and horizon(people[0], mortality.longest) > 0 and not policy.as_if_started:
        timeline.early = 1 if timeline.is_continuous else 1 - timeline.first_date
    if timeline.is_continuous:
        span = policy.start + first, policy.start + end
        _fill_cells(policy, people, streams, interest.cuts, span, cells, longest_cell, timeline)
    _fill_discount(policy, interest, timeline)
    _fill_spans(policy, streams, timeline)


@inner
def _pay_dates(policy: Record, streams: Record, last_death: float) -> tuple[float, float]:
    """The number of the first that matters, and of the first after the last that may be paid."""
    reach = (last_death - policy.start) / policy.step
    if policy.step > 1:
        reach = math.ceil(reach - 1e-9)
    if policy.minimum_by_instalments:
        reach = max(reach, 0) + MAX_YEARS * YEAR // policy.step
    if policy.until < math.inf:
        reach = policy.until
    # A start that is still to come is a date, as it matters who lives to see it.
    first, end = 0.0 if policy.start > 0 else math.inf, -math.inf
    for number in range(len(streams)):
        stream = streams[number]
        if stream.end > stream.first:
            first = min(first, stream.first)
            end = max(end, stream.end if stream.neither else min(stream.end, reach))
    if first == math.inf:
        first = -policy.start // policy.step + 1
    return first, max(first, end)


@inner
def _choose_dates(
    policy: Record, sums: Record, first: float, end: float, last_death: float, timeline: Record
) -> None:
    """They are the pay dates, or every monthly date if the month of a death matters."""
    has_cash_refund = policy.minimum_total > 0 and not policy.minimum_by_instalments
    timeline.has_sums = timeline.pays_on_death = has_cash_refund
    months = policy.step // MONTH
    first_month = first * months
    for number in range(len(sums)):
        due = sums[number]
        if due.end > due.first:
            timeline.has_sums, first_month = True, min(first_month, due.first)
            timeline.pays_on_death |= not due.on_survival
    timeline.gap, timeline.first_date, timeline.count = policy.step, int(first), int(end - first)
    if timeline.has_sums or policy.dependent:
        end_month = max(end * months, math.ceil((last_death - policy.start) / MONTH) + 1)
        # Where only survival counts, the dates before the first payment can be left out.
        if timeline.pays_on_death or policy.dependent or first_month < policy.first_month:
            first_month = policy.first_month
        timeline.gap, timeline.first_date = MONTH, int(first_month)
        timeline.count = max(int(end_month) - timeline.first_date, 0)


@inner
def _next_cut(policy: Record, people: Record, streams: Record, cuts: Floats, time: float) -> float:
    """Payment is smooth until the next anniversary, birthday, stream's limit or common cut."""
    time += 1e-6
    cut = cuts[count_within(cuts, len(cuts) - 1, time)]
    for yearly in (float(policy.start), -people[0].since_birthday, -people[1].since_birthday):
        cut = min(cut, yearly + YEAR * (math.floor((time - yearly) / YEAR) + 1))
    for number in range(len(streams)):
        for limit in (policy.start + streams[number].first, policy.start + streams[number].end):
            cut = min(cut, limit) if limit > time else cut
    for death in (people[0].death, people[1].death):
        cut = min(cut, death) if death > time else cut
    return float(cut)


@inner
def _fill_cells(
    policy: Record,
    people: Record,
    streams: Record,
    cuts: Floats,
    span: tuple[float, float],
    cells: int,
    longest_cell: float,
    timeline: Record,
) -> None:
    (opens, end), count = span, 1
    # A date of no length marks the start.
    timeline.time[0], timeline.length[0] = opens, 0.0
    while opens < end:
        closes = min(_next_cut(policy, people, streams, cuts, opens), end)
        parts = max(cells, math.ceil((closes - opens) / longest_cell))
        for part in range(parts):
            timeline.length[count] = (closes - opens) / parts
            timeline.time[count] = opens + timeline.length[count] * (part + 0.5)
            count += 1
        opens = closes
    timeline.count = count


@inlined
def discount_on(discounts: Floats, day: int) -> float:
    return float(discounts[day % MONTH, day // MONTH])


@inner
def discount_at(discounts: Floats, time: float) -> float:
    """v(t + f) = v(t)·(1 + r)^f within a day, to the second order in r."""
    day = int(time)
    today, fraction = discount_on(discounts, day), time - day
    rate = discount_on(discounts, day + 1) / today - 1
    return today * (1 + fraction * rate * (1 + (fraction - 1) * rate / 2))


@inner
def _fill_discount(policy: Record, interest: Interest, timeline: Record) -> None:
    """And the time of each date, unless they are cells."""
    count, time, discount = timeline.count, timeline.time, timeline.discount
    if timeline.is_continuous:
        for at in range(count):
            discount[at] = discount_at(interest.discounts, time[at])
    else:
        opening, gap = policy.start + timeline.first_date * timeline.gap, float(timeline.gap)
        for at in range(count):
            time[at] = opening + np.int32(at) * gap
        by_month = interest.discounts[opening % MONTH]
        month, stride = unsigned(opening // MONTH), unsigned(timeline.gap // MONTH)
        if stride == 1:
            for at in range(count):
                discount[at] = by_month[month + at]
        else:
            for at in range(count):
                discount[at] = by_month[month + at * stride]
    if policy.own_force:
        force = policy.own_force / YEAR
        factor, each_gap = math.exp(-force * time[0]), math.exp(-force * timeline.gap)
        for at in range(count):
            discount[at] *= math.exp(-force * time[at]) if timeline.is_continuous else factor
            factor *= each_gap
    if policy.own_place:
        _discount_on_own_curve(policy.own_place, interest.own_curves, timeline)
    if len(interest.deferment) and policy.start > 0:
        for at in range(count):
            discount[at] *= interest.deferment[min(int(time[at]), policy.start)]


@inner
def _discount_on_own_curve(today: float, curves: Floats, timeline: Record) -> None:
    times, logs = curves[0], curves[1]
    term, log_today = count_within(times, len(times), today) - 1, 0.0
    for at in range(-1, timeline.count):
        time = today + timeline.time[at] if at >= 0 else today
        term = last_within(times, len(times) - 2, time, term)
        slope = (logs[term + 1] - logs[term]) / (times[term + 1] - times[term])
        log = logs[term] + slope * (time - times[term])
        if at < 0:
            log_today = log
        else:
            timeline.discount[at] *= math.exp(log - log_today)


@inner
def date_of(policy: Record, pay_date: float, timeline: Record) -> int:
    """The first of the policy's dates that is on or after a pay date."""
    if timeline.is_continuous:
        return count_within(timeline.time[:], timeline.count, policy.start + pay_date - 1e-9)
    months = 1 if timeline.gap == policy.step else policy.step // MONTH
    return int(min(max(pay_date * months - timeline.first_date, 0), timeline.count))


@inner
def _fill_spans(policy: Record, streams: Record, timeline: Record) -> None:
    """Between one stream's limit and the next, the shares of all are added up."""
    begin = timeline.span_count = 0
    while begin < timeline.count:
        span = timeline.spans[timeline.span_count]
        span.begin, span.end = begin, timeline.count
        span.both = span.first_only = span.second_only = 0.0
        span.second_after_early_death = span.neither = 0.0
        for number in range(len(streams)):
            stream = streams[number]
            opens = date_of(policy, stream.first, timeline)
            closes = date_of(policy, stream.end, timeline)
            if opens < closes and begin < closes:
                span.end = min(span.end, closes if opens <= begin else opens)
            if opens <= begin < closes:
                span.both += stream.both
                span.first_only += stream.first_only
                span.second_only += stream.second_only
                span.second_after_early_death += stream.second_after_early_death
                span.neither += stream.neither
        begin = span.end
        timeline.span_count += 1
