"""Quantiles. Unless the outcomes are listed, each must rise with the second life's lifetime."""

import math

import numpy as np

from dewitt.transforms.assumptions.survival import TIE

from . import widowed
from .compiled import Floats, Outcomes, Record, Scratch, Timeline, inner
from .enumeration import at_most, dying, greatest_within, last_within


@inner
def quantile(
    policy: Record,
    count: int,
    scratch: Scratch,
    values: Floats,
    chances: Floats,
    level: float,
    mean: float,
    variance: float,
) -> float:
    """A secant search that keeps a bracket round the quantile, down to the policy's `precision`."""
    line, outcomes, widowers = scratch.line, scratch.value, scratch.chances
    if policy.dependent:
        widowed.fill_widowers(policy, count, line, widowers)
    width, exact = mean * policy.precision, policy.precision < 1e-9
    deviation = math.sqrt(max(variance, 1e-300))
    # Cantelli's inequality spares a search of the list for its greatest.
    bound = mean + deviation * math.sqrt(level / (1 - level)) + 2 * width
    low, high = -width, bound if len(values) else _greatest(policy, count, outcomes)
    # An annuity's median is usually a little above its mean.
    trial, slope = min(mean + 0.1 * deviation, high), 0.4 / deviation
    last_trial = last_chance = 0.0
    for attempt in range(100):
        if high - low <= width or high == 0:
            break
        if len(values):
            chance = at_most(values, chances, trial)
            greatest = greatest_within(values, trial) if exact else trial
        elif policy.continuous:
            chance, greatest = _smoothly_at_most(policy, count, line, outcomes, trial), trial
        elif policy.falls_on_a_death:
            chance, greatest = _rising_at_most(policy, count, line, outcomes, trial)
        else:
            chance, greatest = _at_most(policy, count, line, outcomes, widowers, trial)
        enough = chance >= level - TIE
        low, high = (low, greatest) if enough else (trial, high)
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
    return float(greatest_within(values, high) if len(values) else high)


@inner
def _greatest(policy: Record, count: int, outcomes: Outcomes) -> float:
    greatest = 0.0
    for at in range(min(policy.early, count + 1)):
        greatest = max(greatest, outcomes.dies_first[at] + outcomes.early_widowhood[count])
    for at in range(count if policy.falls_on_a_death else 0, count + 1):
        greatest = max(greatest, outcomes.dies_last[at] + outcomes.together[at])
        if at >= policy.early:
            greatest = max(greatest, outcomes.dies_first[at] + outcomes.widowhood[count])
    return greatest


@inner
def _at_most(
    policy: Record, count: int, line: Timeline, outcomes: Outcomes, widowers: Floats, limit: float
) -> tuple[float, float]:
    """P(present value ≤ limit), and the greatest outcome that is within the limit."""
    firsts, seconds, together = line.first_alive, line.second_alive, outcomes.together
    chance, greatest, before, earlier, later = 0.0, 0.0, 1.0, 0, count
    for at in range(count + 1):
        last, first, dies = outcomes.dies_last[at], outcomes.dies_first[at], before - firsts[at]
        if last <= limit:
            earlier = (
                at
                if last + together[at] <= limit
                else last_within(together, at, limit - last, earlier)
            )
            greatest = max(greatest, last + together[earlier])
            if policy.dependent:
                chance += widowed.second_dies_by(policy, line, widowers, at, dies, earlier)
            else:
                chance += dies * (1 - seconds[earlier])
        widowhood = outcomes.early_widowhood if at < policy.early else outcomes.widowhood
        if at < count and first + widowhood[at + 1] <= limit:
            later = max(at + 1, last_within(widowhood, count, limit - first, later))
            greatest = max(greatest, first + widowhood[later])
            if policy.dependent:
                chance += widowed.widow_dies_by(line, at, dies, later)
            else:
                chance += dies * (seconds[at] - seconds[later])
        before = firsts[at]
    return chance, min(greatest, limit)


@inner
def _rising_at_most(
    policy: Record, count: int, line: Timeline, outcomes: Outcomes, limit: float
) -> tuple[float, float]:
    """The same, more quickly, where no death after the start can add to the present value.

    The limit is then kept if both die by some `edge`, passed if both outlive it, and otherwise
    depends on the survivor.
    """
    firsts, seconds, early = line.first_alive, line.second_alive, min(policy.early, count + 1)
    chance, greatest, reach = 0.0, 0.0, count
    for at in range(early):
        kept = outcomes.dies_first[at]
        reach = max(at, last_within(outcomes.early_widowhood, count, limit - kept, reach))
        chance += dying(firsts, at) * (1 - seconds[reach])
        greatest = max(greatest, kept + outcomes.early_widowhood[reach])
    edge, beyond = early - 1, count + 1
    while beyond - edge > 1:
        middle = (edge + beyond) // 2
        kept = outcomes.dies_last[middle] + outcomes.together[middle] <= limit
        edge, beyond = (middle, beyond) if kept else (edge, middle)
    if edge < 0:
        return chance, min(greatest, limit)
    one, by_one = _survivor_within(
        outcomes.dies_first, firsts, early, beyond, outcomes.widowhood, seconds, count, limit
    )
    two, by_two = _survivor_within(
        outcomes.together, seconds, 0, beyond, outcomes.dies_last, firsts, count, limit
    )
    return chance + one + two - (1 - firsts[edge]) * (1 - seconds[edge]), min(
        max(greatest, by_one, by_two), limit
    )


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
    """The chance that one life dies between two moments and the other keeps `at_death + gain`
    within the limit; and the greatest such outcome."""
    if end <= begin:
        return 0.0, 0.0
    before, chance, greatest = dies[begin - 1] if begin else 1.0, 0.0, 0.0
    reach = max(np.searchsorted(gain[: count + 1], limit - at_death[begin], "right") - 1, end - 1)
    if at_death[end - 1] + gain[reach] <= limit:
        return (before - dies[end - 1]) * (1 - lasts[reach]), at_death[end - 1] + gain[reach]
    for moment in range(begin, end):
        kept, after = at_death[np.uint64(moment)], dies[np.uint64(moment)]
        while reach >= end and kept + gain[np.uint64(reach)] > limit:
            reach -= 1
        chance, before = chance + (before - after) * (1 - lasts[np.uint64(reach)]), after
        greatest = max(greatest, kept + gain[np.uint64(reach)])
    return chance, greatest


@inner
def _smoothly_at_most(
    policy: Record, count: int, line: Timeline, outcomes: Outcomes, limit: float
) -> float:
    """The same for continuous payment, with survival at the cells' edges and all linear between.

    It is the sum over the first death, at the middle of each cell, of the chance that the survivor
    dies before the limit is passed.
    """
    first_alive, second_alive = line.first_alive, line.second_alive
    by_first, by_second, together = outcomes.dies_last, outcomes.widowhood, outcomes.together
    reaches, begin = first_alive[0], policy.early
    chance = (1 - reaches) * (
        1 - _outlasts(outcomes.early_widowhood, second_alive, count, limit, count)[0]
    )
    if by_first[begin] > limit:
        return float(chance)
    beyond, one = _outlasts(by_first, first_alive, count, limit, count)
    chance, two = chance + (1 - second_alive[0]) * (reaches - beyond), count
    for at in range(begin, count):
        opens, closes = by_first[at] + together[at], by_first[at + 1] + together[at + 1]
        part = 1.0 if closes <= limit else (limit - opens) / (closes - opens)
        room, half = limit - opens - (closes - opens) * part / 2, part / 2
        beyond, two = _outlasts(
            by_second, second_alive, count, room + _between(by_second, at, half), two
        )
        chance += (
            part
            * (first_alive[at] - first_alive[at + 1])
            * (_between(second_alive, at, half) - beyond)
        )
        beyond, one = _outlasts(
            by_first, first_alive, count, room + _between(by_first, at, half), one
        )
        chance += (
            part
            * (second_alive[at] - second_alive[at + 1])
            * (_between(first_alive, at, half) - beyond)
        )
        if closes > limit:
            return float(chance)
    return float(chance + first_alive[count] * second_alive[count])


@inner
def _between(values: Floats, at: int, part: float) -> float:
    return float(values[at] + part * (values[at + 1] - values[at]))


@inner
def _outlasts(
    rising: Floats, alive: Floats, count: int, limit: float, guess: int
) -> tuple[float, int]:
    """The chance that a life takes a running sum past the limit, and the cell in which it does."""
    at = last_within(rising, count, limit, guess)
    if at == count:
        return 0.0, at
    return _between(alive, at, (limit - rising[at]) / (rising[at + 1] - rising[at])), at
