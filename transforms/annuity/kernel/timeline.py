"""Laying one policy out in time: its dates, their discount and survival, and what falls due."""

import math

import numpy as np

from dewitt.schemas.basis import MAX_YEARS
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.indices import PER_DAY, YEARS_IN_ROW

from .arrays import (
    BOTH,
    DEATH_SECOND_ALIVE,
    DEATH_SECOND_DEAD,
    DISCOUNT,
    FIRST_ONLY,
    INSTALMENT,
    LENGTH,
    NEITHER,
    SECOND_AFTER_EARLY,
    SECOND_ONLY,
    SPAN_END,
    SURVIVAL,
    TIME,
    TWELVE,
    Arrays,
)
from .compiled import Record, inlined, inner
from .survival import clear, fill_survival, horizon

WHOLE_PIECE = math.inf


@inner
def lay_out(arrays: Arrays, row: int, cells: int, longest: float, line: Floats) -> None:
    """Each smooth piece of continuous payment has at least `cells`, none over `longest` days."""
    policy = arrays.policies[row]
    fill_dates(arrays, row, cells, longest, line)
    fill_survival(policy, arrays.lives[row], arrays.life_tables, arrays.years, line)
    fill_amounts(policy, arrays.sums[row], arrays.indices, line)


@inner
def fill_dates(arrays: Arrays, row: int, cells: int, longest: float, line: Floats) -> None:
    """With their discount factors and shares, which no stress of mortality or inflation moves."""
    policy, lives, streams = arrays.policies[row], arrays.lives[row], arrays.streams[row]
    first, end = _choose_dates(policy, lives, streams, arrays.sums[row], arrays.years)
    if policy.step == 1:
        policy.count = _fill_cells(arrays, row, first, end, cells, longest, line)
    else:
        opening, stride = policy.start + policy.first_date * policy.gap, policy.gap // MONTH
        factors = arrays.discounts[opening % MONTH, opening // MONTH :]
        time, discount, gap = line[TIME], line[DISCOUNT], float(policy.gap)
        for at in range(policy.count):
            time[at] = opening + np.int32(at) * gap
        for at in range(policy.count if stride == 1 else 0):
            discount[at] = factors[at]
        for at in range(policy.count if stride > 1 else 0):
            discount[at] = factors[np.uint64(at * stride)]
    if policy.own_force:
        _discount_further(policy, line)
    for at in range(policy.count if len(arrays.deferment) and policy.start > 0 else 0):
        line[DISCOUNT, at] *= arrays.deferment[min(int(line[TIME, at]), policy.start)]
    _fill_spans(policy, streams, line)


@inner
def fill_amounts(policy: Record, sums: Record, indices: Floats, line: Floats) -> None:
    _fill_instalments(policy, indices, line)
    if policy.has_sums:
        _fill_sums(policy, sums, policy.amount * _revalued(policy, indices, 0), line)


@inner
def _choose_dates(
    policy: Record, lives: Record, streams: Record, sums: Record, years: Record
) -> tuple[float, float]:
    """They are `count` dates, `gap` days apart, from number `first_date`. If the first life dies
    at fewer than `early`, it dies before the start. Returns the pay dates that they span."""
    last_death = 0.0
    for number in range(4 if policy.dependent else 2):
        days = horizon(lives[number], years)
        # Either may be widowed in the last month of the usual table, and then see one more.
        last_death = max(
            last_death, (days if days < math.inf else 0) + policy.dependent * 2 * MONTH
        )
    reach = (last_death - policy.start) / policy.step
    reach = reach if policy.step == 1 else math.ceil(reach - 1e-9)
    reach = (
        max(reach, 0) + MAX_YEARS * YEAR // policy.step if policy.minimum_by_instalments else reach
    )
    reach = policy.until if policy.until < math.inf else reach
    first, end = 0.0 if policy.start > 0 else math.inf, -math.inf
    for number in range(len(streams)):
        stream = streams[number]
        if stream.end > stream.first:
            first = min(first, stream.first)
            end = max(end, stream.end if stream.neither else min(stream.end, reach))
    first = first if first < math.inf else -policy.start // policy.step + 1
    end = max(first, end)
    policy.has_sums = policy.minimum_total > 0 and not policy.minimum_by_instalments
    policy.on_death, opening = policy.has_sums, first * (policy.step // MONTH)
    for number in range(len(sums)):
        if sums[number].end > sums[number].first:
            policy.has_sums, opening = True, min(opening, sums[number].first)
            policy.on_death |= not sums[number].on_survival
    policy.gap, policy.first_date, policy.count = policy.step, int(first), int(end - first)
    if policy.has_sums or policy.dependent:
        months = max(
            end * (policy.step // MONTH), math.ceil((last_death - policy.start) / MONTH) + 1
        )
        # Where only survival counts, the dates before the first payment can be left out.
        opening = -math.inf if policy.on_death or policy.dependent else opening
        policy.gap, policy.first_date = MONTH, int(max(opening, policy.first_month))
        policy.count = max(int(months) - policy.first_date, 0)
    policy.early = int(policy.died_before_start)
    if policy.start > 0 and horizon(lives[0], years) > 0 and not policy.as_if_started:
        policy.early = 1 if policy.step == 1 else 1 - policy.first_date
    return first, end


@inner
def _next_cut(arrays: Arrays, row: int, time: float) -> float:
    """Payment is smooth until the next anniversary, birthday, stream's limit or common cut."""
    start, lives, streams = arrays.policies[row].start, arrays.lives[row], arrays.streams[row]
    time += 1e-6
    cut = arrays.cuts[count_within(arrays.cuts, len(arrays.cuts) - 1, time)]
    for yearly in (float(start), -lives[0].since_birthday, -lives[1].since_birthday):
        cut = min(cut, yearly + YEAR * (math.floor((time - yearly) / YEAR) + 1))
    for number in range(len(streams)):
        for limit in (start + streams[number].first, start + streams[number].end):
            cut = min(cut, limit) if limit > time else cut
    for number in range(2):
        cut = min(cut, lives[number].death) if lives[number].death > time else cut
    return float(cut)


@inner
def _fill_cells(
    arrays: Arrays, row: int, first: float, end: float, cells: int, longest: float, line: Floats
) -> int:
    # A date of no length marks the start.
    start, time, length = arrays.policies[row].start, line[TIME], line[LENGTH]
    opens, count = start + first, 1
    time[0], length[0] = opens, 0.0
    while opens < start + end:
        closes = min(_next_cut(arrays, row, opens), start + end)
        parts = max(cells, math.ceil((closes - opens) / longest))
        for part in range(parts):
            length[count] = (closes - opens) / parts
            time[count], count = opens + length[count] * (part + 0.5), count + 1
        opens = closes
    for at in range(count):
        # v(t + f) = v(t)·(1 + r)^f within a day, to the second order in r.
        day = int(time[at])
        today, fraction = on_day(arrays.discounts, day), time[at] - day
        rate = on_day(arrays.discounts, day + 1) / today - 1
        line[DISCOUNT, at] = today * (1 + fraction * rate * (1 + (fraction - 1) * rate / 2))
    return count


@inlined
def on_day(discounts: Floats, day: int) -> float:
    return float(discounts[day % MONTH, day // MONTH])


@inner
def count_within(rising: Floats, count: int, limit: float) -> int:
    """How many of the first `count` values are at most the limit."""
    low = 0
    while low < count:
        middle = (low + count) // 2
        low, count = (middle + 1, count) if rising[np.uint64(middle)] <= limit else (low, middle)
    return low


@inner
def _discount_further(policy: Record, line: Floats) -> None:
    force = policy.own_force / YEAR
    factor, gap = math.exp(-force * line[TIME, 0]), math.exp(-force * policy.gap)
    for at in range(policy.count):
        line[DISCOUNT, at] *= math.exp(-force * line[TIME, at]) if policy.step == 1 else factor
        factor *= gap


@inner
def date_of(policy: Record, pay_date: float, line: Floats) -> int:
    """The first of the policy's dates that is on or after a pay date."""
    if policy.step == 1:
        return count_within(line[TIME], policy.count, policy.start + pay_date - 1e-9)
    at = pay_date * (policy.step // policy.gap) - policy.first_date
    return int(min(max(at, 0), policy.count))


@inlined
def _index(policy: Record, indices: Floats, changes: int) -> float:
    place = policy.index
    if changes:
        return float(
            indices[min(place + changes - 1, (place // YEARS_IN_ROW + 1) * YEARS_IN_ROW - 1)]
        )
    return float(
        indices[place] / (1 + (indices[place] / indices[place - 1] - 1) * policy.first_part)
    )


@inlined
def _revalued(policy: Record, indices: Floats, from_start: int) -> float:
    place = policy.revaluation + PER_DAY * from_start if policy.revaluation else 0
    floor, cap = indices[place + 1] * policy.floor_so_far, indices[place + 2] * policy.cap_so_far
    return float(min(max(indices[place], floor), cap))


@inner
def _fill_instalments(policy: Record, indices: Floats, line: Floats) -> None:
    """As `Instalment` defines them, up to a year past the last date, as a sum on death may need."""
    out, stride, per_year = line[INSTALMENT], policy.step // policy.gap, YEAR // policy.step
    continuous, count = policy.step == 1, policy.count + TWELVE * policy.has_sums
    clear(out[:count])
    pay_date = max(int(policy.outstanding), -(-policy.first_date // stride))
    while pay_date < policy.first_pay_date and pay_date * stride - policy.first_date < count:
        early = policy.amount * _revalued(policy, indices, pay_date * policy.step)
        out[pay_date * stride - policy.first_date], pay_date = early, pay_date + 1
    changes = max((pay_date - policy.first_change) // per_year + 1, 0)
    made, next_change = policy.changes_made, policy.first_change + changes * per_year
    grown = policy.amount * _revalued(policy, indices, 0)
    grown *= policy.growth ** float(changes - made) if changes != made else 1.0
    grown /= _index(policy, indices, made) if policy.index else 1.0
    at = 0 if continuous else pay_date * stride - policy.first_date
    while at < count:
        index = _index(policy, indices, changes) if policy.index else 1.0
        amount = max(0.0, grown * index + (changes - made) * policy.increase)
        level = policy.growth == 1 and not policy.increase and not policy.index
        if continuous:
            end = date_of(policy, next_change, line)
            for cell in range(at, end):
                out[cell] = amount * line[LENGTH, cell]
        else:
            end = count if level else min(next_change * stride - policy.first_date, count)
            if stride > 1 or end - at > TWELVE:
                rest = out[at:end]
                for date in range(len(rest) if stride == 1 else 0):
                    rest[date] = amount
                for date in range(0, len(rest) if stride > 1 else 0, stride):
                    rest[date] = amount
            else:
                for later in range(TWELVE):
                    out[np.uint64(at + later)] = amount
        at, changes, next_change, grown = (
            end,
            changes + 1,
            next_change + per_year,
            grown * policy.growth,
        )


@inner
def _fill_spans(policy: Record, streams: Record, line: Floats) -> None:
    """Between one stream's limit and the next, the shares of all are added up."""
    begin = policy.spans = 0
    while begin < policy.count:
        end, both, first, second, early, neither = policy.count, 0.0, 0.0, 0.0, 0.0, 0.0
        for number in range(len(streams)):
            stream = streams[number]
            opens, closes = date_of(policy, stream.first, line), date_of(policy, stream.end, line)
            if opens < closes and begin < closes:
                end = min(end, closes if opens <= begin else opens)
            if opens <= begin < closes:
                both, first = both + stream.both, first + stream.first_only
                second, neither = second + stream.second_only, neither + stream.neither
                early += stream.second_after_early_death
        span = policy.spans
        line[SPAN_END, span], line[BOTH, span], line[FIRST_ONLY, span] = end, both, first
        line[SECOND_ONLY, span], line[SECOND_AFTER_EARLY, span] = second, early
        line[NEITHER, span], begin, policy.spans = neither, end, span + 1


@inner
def _fill_sums(policy: Record, sums: Record, at_start: float, line: Floats) -> None:
    """As `LumpSum` defines them. The dates are monthly."""
    months, first = policy.step // MONTH, policy.first_date
    for row in (DEATH_SECOND_ALIVE, DEATH_SECOND_DEAD, SURVIVAL):
        clear(line[row, : policy.count + 1])
    for number in range(len(sums)):
        due = sums[number]
        for at in range(max(int(due.first) - first, 0), min(int(due.end) - first, policy.count)):
            month, amount = first + at, due.amount + due.at_start * at_start
            if due.remaining or due.accrued:
                month = max(month, int(policy.outstanding) * months) if due.remaining else month
                instalments = due.remaining * ((int(due.end) - 1 - month) // months + 1)
                instalments += due.accrued * ((month - 1) % months + 0.5) / months
                amount += instalments * line[INSTALMENT, month + -month % months - first]
            if due.on_survival:
                line[SURVIVAL, at] += amount
            else:
                line[DEATH_SECOND_ALIVE, at] += amount * due.second_alive
                line[DEATH_SECOND_DEAD, at] += amount * due.second_dead
