"""Laying one policy out in time: its moments, their discount and survival, and what falls due."""

import math

import numpy as np

from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.benefits.payments import INDEX_DAYS

from .compiled import SPARE, Batch, Floats, Record, Timeline, inlined, inner


@inner
def lay_out(batch: Batch, row: int, cells: int, longest: float, line: Timeline) -> int:
    """Returns the number of moments. A smooth piece has at least `cells`, none over `longest`
    days."""
    policy = batch.policies[row]
    if policy.continuous:
        count = _fill_cells(policy, batch.cuts[row], cells, longest, batch.discounts, line)
    else:
        count, first = policy.count, policy.start + policy.first_moment * policy.gap
        factors, stride = batch.discounts[first % MONTH, first // MONTH :], policy.gap // MONTH
        time, length, discount, gap = line.time, line.length, line.discount, float(policy.gap)
        for at in range(count):
            time[at], length[at] = first + np.int32(at) * gap, 1.0
        for at in range(count if stride == 1 else 0):
            discount[at] = factors[at]
        for at in range(count if stride > 1 else 0):
            discount[at] = factors[np.uint64(at * stride)]
    if policy.own_force:
        _discount_further(policy, count, line)
    fill_survival(batch, row, count, line, not policy.continuous)
    close(line, count)
    _fill_instalments(policy, batch.streams[row], batch.indices, count, line)
    if policy.on_death:
        _fill_sums(policy, batch.sums[row], count, line)
    return int(count)


@inlined
def clear(values: Floats) -> None:
    """Numba's own `values[:] = 0` is several times slower."""
    for at in range(len(values)):
        values[at] = 0.0


@inner
def close(line: Timeline, count: int) -> None:
    """Whoever is left dies after the last moment, when it makes no difference."""
    line.first_alive[count] = line.second_alive[count] = 0.0
    line.first_if_widowed[count] = line.second_if_widowed[count] = 0.0


@inner
def _discount_further(policy: Record, count: int, line: Timeline) -> None:
    force = policy.own_force / YEAR
    factor, gap = math.exp(-force * line.time[0]), math.exp(-force * policy.gap)
    for at in range(count):
        line.discount[at] *= math.exp(-force * line.time[at]) if policy.continuous else factor
        factor *= gap


@inner
def _fill_cells(
    policy: Record, cuts: Floats, cells: int, longest: float, discounts: Floats, line: Timeline
) -> int:
    # A moment of no length marks the start.
    line.time[0], line.length[0], count = cuts[0], 0.0, 1
    for piece in range(len(cuts) - 1):
        days = cuts[piece + 1] - cuts[piece]
        if days > 0:
            parts = max(cells, math.ceil(days / longest))
            for part in range(parts):
                line.time[count], line.length[count] = (
                    cuts[piece] + days * (part + 0.5) / parts,
                    days / parts,
                )
                count += 1
    for at in range(count):
        # v(t + f) = v(t)·(1 + r)^f within a day, to the second order in r.
        day = int(line.time[at])
        today, part = on_day(discounts, day), line.time[at] - day
        rate = on_day(discounts, day + 1) / today - 1
        line.discount[at] = today * (1 + part * rate * (1 + (part - 1) * rate / 2))
    return count


@inner
def on_day(discounts: Floats, day: int) -> float:
    return float(discounts[day % MONTH, day // MONTH])


@inner
def fill_survival(batch: Batch, row: int, count: int, line: Timeline, regular: bool) -> None:
    policy, times = batch.policies[row], line.time[:count]
    alive = (line.first_alive, line.second_alive, line.first_if_widowed, line.second_if_widowed)
    for number in range(4 if policy.dependent else 2):
        life, out = batch.lives[row, number], alive[number]
        table = batch.life_table[max(life.offset, 0) :]
        if life.offset < 0 or not regular or table[0].bend > 0:
            _survival(life, table, times, out)
        elif count:
            _regular_survival(life, table, times[0], policy.gap, out[:count])


@inner
def _survival(life: Record, table: Record, times: Floats, out: Floats) -> None:
    """As `Survival.probability`. A life with no table is known to live until its `horizon`."""
    so_far = _exposure(table[0], life.since_birthday / YEAR)
    for at in range(len(times)):
        if life.offset < 0 or times[at] >= life.horizon:
            out[at] = life.probability * (times[at] < life.horizon)
            continue
        age = int(life.since_birthday + times[at]) // YEAR
        year, fraction = table[age], (life.since_birthday + times[at] - age * YEAR) * (1 / YEAR)
        if year.linear:
            out[at] = (year.alive - year.dying * fraction) * (life.probability / life.survivors)
        else:
            out[at] = life.probability * math.exp(so_far - _exposure(year, fraction))


@inner
def _regular_survival(life: Record, table: Record, first: float, gap: int, out: Floats) -> None:
    """The same at even gaps, a year of age at a time, under uniform deaths or a constant force."""
    age, last_age = (
        int(life.since_birthday + first) // YEAR,
        int(life.since_birthday + life.horizon + 0.5) // YEAR,
    )
    into_year, per_year = life.since_birthday + first - age * YEAR, YEAR // gap
    left = (YEAR - int(life.since_birthday + first) % YEAR + gap - 1) // gap
    at, period, scale = 0, 1 / per_year, life.probability / life.survivors
    after_birthday, so_far = (
        into_year + left * gap - YEAR,
        _exposure(table[0], life.since_birthday / YEAR),
    )
    while at < len(out) and age < last_age:
        year = table[np.uint64(age)]
        if year.linear:
            alive, deaths = (
                (year.alive - year.dying * into_year * (1 / YEAR)) * scale,
                year.dying * scale * period,
            )
            for later in range(SPARE):
                out[np.uint64(at + later)] = alive - deaths * later
        else:
            alive = life.probability * math.exp(so_far - _exposure(year, into_year / YEAR))
            survives = math.exp(-year.force * period)
            for later in range(SPARE):
                out[np.uint64(at + later)], alive = alive, alive * survives
        at, left, into_year, age = at + left, per_year, after_birthday, age + 1
    clear(out[at:])


@inner
def _exposure(year: Record, fraction: float) -> float:
    if year.bend > 0:
        fraction += year.bend * ((year.growth**fraction - 1) / (year.growth - 1) - fraction)
    return float(year.force_before + year.force * fraction)


@inner
def _fill_instalments(
    policy: Record, streams: Record, indices: Floats, count: int, line: Timeline
) -> None:
    """As `Amounts` defines them."""
    instalments, stop, stride = line.instalment, 0, policy.step // policy.gap
    dense = stride == 1 and not policy.continuous
    clear(instalments[:count])
    for number in range(len(streams)):
        stream = streams[number]
        if stream.end > stream.first:
            at, stop = (
                _moment_of(policy, stream.first, count, line),
                _moment_of(policy, stream.end, count, line),
            )
            days, changes, grown, instalment = (
                stream.every * policy.step,
                0,
                stream.amount,
                stream.opening,
            )
            until = _moment_of(policy, stream.first_change, count, line)
            while at < stop:
                end = min(until, stop)
                if dense:
                    for later in range(SPARE):
                        instalments[np.uint64(at + later)] = instalment
                else:
                    for moment in range(at, end, stride):
                        instalments[np.uint64(moment)] = instalment * line.length[np.uint64(moment)]
                at, changes, grown = max(at, end), changes + 1, grown * stream.growth
                day = min(max(stream.index_day + changes * days, 0), INDEX_DAYS - 1)
                index = indices[np.uint64(stream.index * INDEX_DAYS + day)] if stream.index else 1.0
                instalment = max(0.0, grown * index + changes * stream.increase)
                if policy.continuous:
                    until = _moment_of(
                        policy, stream.first_change + changes * stream.every, count, line
                    )
                else:
                    until += stream.every * stride
            clear(instalments[stop : stop + SPARE])
        line.stream_ends[number] = stop
    line.stream_ends[len(streams) - 1] = count


@inlined
def _moment_of(policy: Record, pay_date: float, count: int, line: Timeline) -> int:
    """The first moment on or after a pay date."""
    days = pay_date * policy.step
    if not policy.continuous:
        return int(min(math.floor(days / policy.gap) - policy.first_moment, count))
    return int(np.searchsorted(line.time[:count], policy.start + days))


@inner
def _fill_sums(policy: Record, sums: Record, count: int, line: Timeline) -> None:
    """As `SumOnDeath` defines them. The moments are monthly."""
    months = policy.step // MONTH
    for at in range(count + 1):
        line.sum_if_second_alive[at] = line.sum_if_second_dead[at] = 0.0
    for number in range(len(sums)):
        due = sums[number]
        for at in range(
            max(due.first - policy.first_moment, 0), min(due.end - policy.first_moment, count)
        ):
            month = policy.first_moment + at
            if due.remaining:
                month = max(month, policy.outstanding * months)
            upcoming = month + -month % months - policy.first_moment
            instalments = due.remaining * ((due.end - 1 - month) // months + 1)
            instalments += due.accrued * ((month - 1) % months + 0.5) / months
            amount = due.amount + (
                instalments * line.instalment[upcoming] if upcoming < count else 0.0
            )
            line.sum_if_second_alive[at] += amount * due.second_alive
            line.sum_if_second_dead[at] += amount * due.second_dead
