"""Quantiles of a mixture of choices, by searching its distribution function."""

import math

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.survival import TIE

from .arrays import (
    BOTH,
    CHANCE,
    FIRST_ALIVE,
    FIRST_DIES_FIRST,
    FIRST_DIES_LAST,
    FIRST_IF_WIDOWED,
    FIRST_ONLY,
    MORE_WORK,
    NEITHER,
    REFUND,
    SECOND_ALIVE,
    SECOND_DIES_FIRST,
    SECOND_DIES_LAST,
    SECOND_DIES_LAST_EARLY,
    SECOND_IF_WIDOWED,
    SECOND_ONLY,
    SPAN_END,
    VALUE,
    WITHOUT_REFUND,
)
from .compiled import Record, inlined, inner
from .survival import dying
from .timeline import count_within

# How a choice's value moves with the lifetimes. With `ON_A_STATUS` it depends on the first or the
# last death alone, and with `RISING` no death after the start adds to it. With `POP_UP` the second
# life's death adds to it, and with `ANY` only the first's may.
ON_A_STATUS, RISING, ANY, POP_UP = range(4)


@inner
def find_shape(policy: Record, line: Floats) -> int:
    # Shares that were added up may differ by rounding.
    rising = not (policy.on_death or policy.dependent)
    status = rising and not policy.has_sums
    rises = falls = False
    for span in range(policy.spans):
        both, first, neither = line[BOTH, span], line[FIRST_ONLY, span], line[NEITHER, span]
        second, before_start = line[SECOND_ONLY, span], line[SPAN_END, span] <= policy.early
        rises, falls = rises or both > first + TIE, falls or both < first - TIE
        rising &= first > neither - TIE and (both > second - TIE or before_start)
        status &= first == second and first in (both, neither)
        if second < neither - TIE or (rises and falls):
            raise ValueError("A second life's death must move the payments one way throughout.")
    if policy.dependent:
        _fill_first_widowed(policy, line)
    return POP_UP if falls else ANY if not rising else ON_A_STATUS if status else RISING


@inner
def quantile(
    choices: Record,
    ways: Floats,
    lines: Floats,
    refunds: Floats,
    listed: int,
    level: float,
    mean: float,
    variance: float,
    width: float,
) -> float:
    """A secant search that keeps a bracket round the quantile, until that is `width` wide."""
    deviation, exact = math.sqrt(max(variance, 1e-300)), width < 1e-9 * mean
    # By Cantelli's inequality. An annuity's median is usually a little above its mean.
    low, high = -width, mean + deviation * math.sqrt(level / (1 - level)) + 2 * width
    trial, slope = min(mean + 0.1 * deviation, high), 0.4 / deviation
    last_trial = last_chance = 0.0
    for attempt in range(100):
        if high - low <= width or high == 0:
            break
        chance = greatest = 0.0
        for number in range(len(choices)):
            policy, line = choices[number], lines[number]
            for way in range(policy.first_way, max(policy.end_way, policy.first_way + 1)):
                share, size = (ways[0, way], ways[1, way]) if way < policy.end_way else (1.0, 1.0)
                if policy.step == 1:
                    found = _smoothly_at_most(policy, line, trial / size), trial / size
                elif policy.shape <= RISING:
                    found = _rising_at_most(policy, line, trial / size)
                else:
                    found = _at_most(policy, line, trial / size)
                chance += policy.weight * share * found[0]
                greatest = max(greatest, size * found[1])
        if listed:
            chance, greatest = chance - _lifted(refunds, listed, trial), trial
        enough = chance >= level - TIE
        low, high = (low, min(greatest, trial)) if enough else (trial, high)
        if attempt:
            slope = (chance - last_chance) / (trial - last_trial)
        last_trial, last_chance = trial, chance
        # A step of at least the width closes the bracket from the other side.
        trial += (level - chance) / slope
        trial = min(trial, high - 0.99 * width) if enough else max(trial, low + 0.99 * width)
        if attempt > 7 or not low < trial < high:
            trial = (low + high) / 2
        # An exact quantile is an outcome, so what remains is to show that the next one down fails.
        if exact and enough and attempt > 1 and (attempt < 8 or attempt % 2):
            trial = high - 0.99 * width
        trial = max(trial, 0.0)
    return high


@inner
def _lifted(refunds: Floats, listed: int, limit: float) -> float:
    """The chance of the pairs whose refund takes them over the limit."""
    chances, before, values, lifted = refunds[CHANCE], refunds[WITHOUT_REFUND], refunds[REFUND], 0.0
    for pair in range(listed):
        if before[pair] + values[pair] > limit and before[pair] <= limit:
            lifted += chances[pair]
    return lifted


@inner
def _fill_first_widowed(policy: Record, line: Floats) -> None:
    """The chance that the first life is left alone by each date, were its table for the widowed
    to take nobody."""
    total = 0.0
    for at in range(policy.count + 1):
        if line[FIRST_IF_WIDOWED, at] > 0:
            total += (
                line[FIRST_ALIVE, at] * dying(line[SECOND_ALIVE], at) / line[FIRST_IF_WIDOWED, at]
            )
        line[MORE_WORK, at] = total


@inlined
def _second_dies_by(policy: Record, line: Floats, i: int, first_dies: float, j: int) -> float:
    """The chance of the first life's death at i, with the second's no later than j, up to i."""
    seconds = line[SECOND_ALIVE]
    if j < 0 or not policy.dependent:
        return first_dies * (1 - seconds[np.uint64(j)]) if j >= 0 else 0.0
    chance = first_dies * (j == i) * dying(seconds, i)
    if i:
        before = line[FIRST_IF_WIDOWED, i - 1]
        chance += (before - line[FIRST_IF_WIDOWED, i]) * line[MORE_WORK, min(j, i - 1)]
        if before == 0 and j >= i - 1:
            chance += line[FIRST_ALIVE, i - 1] * dying(seconds, i - 1)
    return float(chance)


@inner
def _at_most(policy: Record, line: Floats, limit: float) -> tuple[float, float]:
    """P(present value ≤ limit) without any refund, and the greatest outcome within the limit.

    For each death of the first life, the second's that keep within the limit are one run on each
    side of it. The ends of those runs move little from one death to the next.
    """
    value, seconds, count = line[VALUE:], line[SECOND_ALIVE], policy.count
    widowed = line[SECOND_IF_WIDOWED if policy.dependent else SECOND_ALIVE]
    joint, falls = value[SECOND_DIES_FIRST], policy.shape == POP_UP
    chance, greatest, edge, later = 0.0, 0.0, -1, count
    for at in range(count + 1):
        dies, room = dying(line[FIRST_ALIVE], at), limit - value[FIRST_DIES_LAST, at]
        while edge >= 0 and (joint[np.uint64(edge)] <= room) == falls:
            edge -= 1
        while edge < at and (joint[np.uint64(edge + 1)] <= room) != falls:
            edge += 1
        until_edge = _second_dies_by(policy, line, at, dies, edge)
        chance += _second_dies_by(policy, line, at, dies, at) - until_edge if falls else until_edge
        if 0 <= edge + falls <= at:
            greatest = max(greatest, value[FIRST_DIES_LAST, at] + joint[np.uint64(edge + falls)])
        gain = value[SECOND_DIES_LAST_EARLY if at < policy.early else SECOND_DIES_LAST]
        room = limit - value[FIRST_DIES_FIRST, at]
        if at < count and seconds[at] > 0 and gain[at + 1] <= room:
            later = max(at + 1, _last_within(gain, count, room, later))
            greatest = max(greatest, value[FIRST_DIES_FIRST, at] + gain[later])
            chance += dies * seconds[at] * (1 - widowed[later] / max(widowed[at], 1e-300))
    return chance, greatest


@inlined
def _last_within(rising: Floats, count: int, limit: float, guess: int) -> int:
    """The last place whose value is at most the limit, or 0."""
    while guess > 0 and rising[np.uint64(guess)] > limit:
        guess -= 1
    while guess < count and rising[np.uint64(guess + 1)] <= limit:
        guess += 1
    return guess


@inner
def _rising_at_most(policy: Record, line: Floats, limit: float) -> tuple[float, float]:
    """The same, more quickly. The limit is kept if both die by some `edge`, passed if both outlive
    it, and otherwise depends on the survivor."""
    firsts, seconds, value, count = (
        line[FIRST_ALIVE],
        line[SECOND_ALIVE],
        line[VALUE:],
        policy.count,
    )
    last, joint, first = value[FIRST_DIES_LAST], value[SECOND_DIES_FIRST], value[FIRST_DIES_FIRST]
    early, gain = min(policy.early, count + 1), value[SECOND_DIES_LAST_EARLY]
    chance, greatest, reach = 0.0, 0.0, count
    if early and not seconds[0]:
        chance = 1 - firsts[early - 1]
    for at in range(early if seconds[0] else 0):
        reach = max(at, _last_within(gain, count, limit - first[at], reach))
        chance += dying(firsts, at) * (1 - seconds[reach])
        greatest = max(greatest, first[at] + gain[reach])
    edge, beyond = early - 1, count + 1
    while beyond - edge > 1:
        middle = (edge + beyond) // 2
        edge, beyond = (middle, beyond) if last[middle] + joint[middle] <= limit else (edge, middle)
    if edge < 0:
        return chance, greatest
    one = _survivor_within(
        first, firsts, early, beyond, value[SECOND_DIES_LAST], seconds, count, limit
    )
    two = _survivor_within(joint, seconds, 0, beyond, last, firsts, count, limit)
    chance += one[0] + two[0] - (1 - firsts[edge]) * (1 - seconds[edge])
    return chance, max(greatest, one[1], two[1])


@inner
def _survivor_within(
    at_death: Floats,
    dies: Floats,
    begin: int,
    end: int,
    gain: Floats,
    lasts: Floats,
    count: int,
    limit: float,
) -> tuple[float, float]:
    """The chance that one life dies between two dates and the other keeps `at_death + gain` within
    the limit; and the greatest such outcome."""
    if end <= begin:
        return 0.0, 0.0
    before, chance, greatest = dies[begin - 1] if begin else 1.0, 0.0, 0.0
    reach = max(count_within(gain, count + 1, limit - at_death[begin]) - 1, end - 1)
    if at_death[end - 1] + gain[reach] <= limit:
        return (before - dies[end - 1]) * (1 - lasts[reach]), at_death[end - 1] + gain[reach]
    for date in range(begin, end):
        kept, after = at_death[np.uint64(date)], dies[np.uint64(date)]
        while reach >= end and kept + gain[np.uint64(reach)] > limit:
            reach -= 1
        chance, before = chance + (before - after) * (1 - lasts[np.uint64(reach)]), after
        greatest = max(greatest, kept + gain[np.uint64(reach)])
    return chance, greatest


@inner
def _smoothly_at_most(policy: Record, line: Floats, limit: float) -> float:
    """The same for continuous payment, with survival at the cells' edges and all linear between.

    It is the sum over the first death, at the middle of each cell, of the chance that the survivor
    dies before the limit is passed.
    """
    firsts, seconds, value, count = (
        line[FIRST_ALIVE],
        line[SECOND_ALIVE],
        line[VALUE:],
        policy.count,
    )
    by_first, by_second, joint = (
        value[FIRST_DIES_LAST],
        value[SECOND_DIES_LAST],
        value[SECOND_DIES_FIRST],
    )
    reaches, begin, chance = firsts[0], policy.early, 0.0
    if begin:
        beyond, _ = _outlasts(value[SECOND_DIES_LAST_EARLY], seconds, count, limit, count)
        chance = (1 - reaches) * (1 - beyond)
    if by_first[begin] > limit:
        return float(chance)
    beyond, one = _outlasts(by_first, firsts, count, limit, count)
    chance, two = chance + (1 - seconds[0]) * (reaches - beyond), count
    for at in range(begin, count):
        opens, closes = by_first[at] + joint[at], by_first[at + 1] + joint[at + 1]
        part = 1.0 if closes <= limit else (limit - opens) / (closes - opens)
        room, half = limit - opens - (closes - opens) * part / 2, part / 2
        beyond, two = _outlasts(
            by_second, seconds, count, room + _between(by_second, at, half), two
        )
        chance += part * (firsts[at] - firsts[at + 1]) * (_between(seconds, at, half) - beyond)
        beyond, one = _outlasts(by_first, firsts, count, room + _between(by_first, at, half), one)
        chance += part * (seconds[at] - seconds[at + 1]) * (_between(firsts, at, half) - beyond)
        if closes > limit:
            return float(chance)
    return float(chance + firsts[count] * seconds[count])


@inlined
def _between(values: Floats, at: int, part: float) -> float:
    return float(values[at] + part * (values[at + 1] - values[at]))


@inner
def _outlasts(
    rising: Floats, alive: Floats, count: int, limit: float, guess: int
) -> tuple[float, int]:
    """The chance that a life takes a running sum past the limit, and the cell in which it does."""
    at = _last_within(rising, count, limit, guess)
    if at == count:
        return 0.0, at
    return _between(alive, at, (limit - rising[at]) / (rising[at + 1] - rising[at])), at
