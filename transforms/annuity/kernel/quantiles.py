"""Quantiles of a mixture of choices, by searching its distribution function."""

import math

from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.survival import TIE

from .compiled import Record, inlined, inner, unsigned
from .rows import last_within
from .survival import dying

# How a choice's value moves with the lifetimes. With `ON_A_STATUS` it depends on the first or the
# last death alone, and with `RISING` no death after the start adds to it. With `POP_UP` the second
# life's death adds to it, and with `ANY` only the first's may.
ON_A_STATUS, RISING, ANY, POP_UP = range(4)


@inner
def find_shape(choice: Record) -> None:
    timeline = choice.timeline
    is_rising = not (timeline.pays_on_death or choice.lives.dependent)
    is_status = is_rising and not timeline.has_sums
    falls_if_widowed = rises_if_widowed = False
    for number in range(timeline.span_count):
        span = timeline.spans[number]
        # Shares that were added up may differ by rounding.
        falls_if_widowed |= span.both > span.first_only + TIE
        rises_if_widowed |= span.both < span.first_only - TIE
        is_rising &= span.first_only > span.neither - TIE
        is_rising &= span.both > span.second_only - TIE or span.end <= timeline.early
        is_status &= span.first_only == span.second_only
        is_status &= span.first_only == span.both or span.first_only == span.neither
        if span.second_only < span.neither - TIE or (falls_if_widowed and rises_if_widowed):
            raise ValueError("A second life's death must move the payments one way throughout.")
    if rises_if_widowed:
        choice.shape = POP_UP
    elif is_rising:
        choice.shape = ON_A_STATUS if is_status else RISING
    else:
        choice.shape = ANY
    if choice.lives.dependent:
        _fill_first_widowed(choice)


@inner
def quantile(
    policies: Record,
    choices: Record,
    ways: Record,
    refunds: Record,
    level: float,
    mean: float,
    variance: float,
    width: float,
) -> float:
    """A secant search that keeps a bracket round the quantile, until that is `width` wide."""
    deviation, is_exact = math.sqrt(max(variance, 1e-300)), width < 1e-9 * mean
    # By Cantelli's inequality. An annuity's median is usually a little above its mean.
    low, high = -width, mean + deviation * math.sqrt(level / (1 - level)) + 2 * width
    trial, slope = min(mean + 0.1 * deviation, high), 0.4 / deviation
    last_trial = last_chance = 0.0
    for attempt in range(100):
        if high - low <= width or high == 0:
            break
        chance, greatest = _mixture_at_most(policies, choices, ways, refunds, trial)
        is_enough = chance >= level - TIE
        low, high = (low, min(greatest, trial)) if is_enough else (trial, high)
        if attempt:
            slope = (chance - last_chance) / (trial - last_trial)
        last_trial, last_chance = trial, chance
        # A step of at least the width closes the bracket from the other side.
        trial += (level - chance) / slope
        trial = min(trial, high - 0.99 * width) if is_enough else max(trial, low + 0.99 * width)
        if attempt > 7 or not low < trial < high:
            trial = (low + high) / 2
        # An exact quantile is an outcome, so what remains is to show that the next one down fails.
        if is_exact and is_enough and attempt > 1 and (attempt < 8 or attempt % 2):
            trial = high - 0.99 * width
        trial = max(trial, 0.0)
    return high


@inner
def _mixture_at_most(
    policies: Record, choices: Record, ways: Record, refunds: Record, limit: float
) -> tuple[float, float]:
    """P(present value ≤ limit), and a bound on the greatest outcome within the limit."""
    chance = greatest = 0.0
    for number in range(len(policies)):
        policy, choice = policies[number], choices[number]
        for way in range(policy.first_way, max(policy.end_way, policy.first_way + 1)):
            share, size = (ways[way].share, ways[way].size) if way < policy.end_way else (1.0, 1.0)
            if choice.timeline.is_continuous:
                within = _smoothly_at_most(choice, limit / size), limit / size
            elif choice.shape <= RISING:
                within = _rising_at_most(choice, limit / size)
            else:
                within = _at_most(choice, limit / size)
            chance += policy.weight * share * within[0]
            greatest = max(greatest, size * within[1])
    # Some pairs of deaths are taken over the limit by their refund.
    for pair in range(len(refunds)):
        refund = refunds[pair]
        value = refund.without_refund + refund.amount
        if value <= limit:
            greatest = max(greatest, value)
        elif refund.without_refund <= limit:
            chance -= refund.chance
    return chance, greatest


@inner
def _fill_first_widowed(choice: Record) -> None:
    """In `scratch`, the chance that the first life is left alone by each date, were its table for
    the widowed to take nobody."""
    first, second, widowed = choice.lives.first, choice.lives.second, 0.0
    for at in range(choice.timeline.count + 1):
        if first.if_widowed[at] > 0:
            widowed += first.alive[at] * dying(second.alive, at) / first.if_widowed[at]
        choice.scratch[at] = widowed


@inlined
def _second_dies_by(choice: Record, i: int, first_dies: float, j: int) -> float:
    """The chance of the first life's death at i, with the second's no later than j, up to i."""
    first, second = choice.lives.first, choice.lives.second
    if j < 0:
        return 0.0
    if not choice.lives.dependent:
        return float(first_dies * (1 - second.alive[unsigned(j)]))
    chance = first_dies * dying(second.alive, i) if j == i else 0.0
    if i:
        before = first.if_widowed[i - 1]
        chance += (before - first.if_widowed[i]) * choice.scratch[min(j, i - 1)]
        if before == 0 and j >= i - 1:
            chance += first.alive[i - 1] * dying(second.alive, i - 1)
    return float(chance)


@inner
def _at_most(choice: Record, limit: float) -> tuple[float, float]:
    """Of one choice, without any refund.

    For each death of the first life, the second's that keep within the limit are one run on each
    side of it. The ends of those runs, `edge` and `reach`, move little from one death to the next.
    """
    value, second, count = choice.value, choice.lives.second, int(choice.timeline.count)
    widowed = second.if_widowed if choice.lives.dependent else second.alive
    joint, pops_up = value.second_dies_first, choice.shape == POP_UP
    chance, greatest, edge, reach = 0.0, 0.0, -1, count
    for at in range(choice.timeline.count + 1):
        dies, room = dying(choice.lives.first.alive, at), limit - value.first_dies_last[at]
        while edge >= 0 and (joint[unsigned(edge)] <= room) == pops_up:
            edge -= 1
        while edge < at and (joint[unsigned(edge + 1)] <= room) != pops_up:
            edge += 1
        until_edge = _second_dies_by(choice, at, dies, edge)
        chance += _second_dies_by(choice, at, dies, at) - until_edge if pops_up else until_edge
        nearest = edge + 1 if pops_up else edge
        if 0 <= nearest <= at:
            greatest = max(greatest, value.first_dies_last[at] + joint[unsigned(nearest)])
        gain = (
            value.second_dies_last_early if at < choice.timeline.early else value.second_dies_last
        )
        room = limit - value.first_dies_first[at]
        if at < count and second.alive[at] > 0 and gain[at + 1] <= room:
            reach = max(at + 1, last_within(gain, count, room, reach))
            greatest = max(greatest, value.first_dies_first[at] + gain[unsigned(reach)])
            outlasts = widowed[unsigned(reach)] / max(widowed[at], 1e-300)
            chance += dies * second.alive[at] * (1 - outlasts)
    return chance, greatest


@inner
def _rising_at_most(choice: Record, limit: float) -> tuple[float, float]:
    """The same, more quickly. The limit is kept if both die by some `edge`, passed if both outlive
    it, and otherwise depends on the survivor."""
    first, second = choice.lives.first.alive, choice.lives.second.alive
    value, count = choice.value, int(choice.timeline.count)
    early = min(int(choice.timeline.early), count + 1)
    chance, greatest, reach = 0.0, 0.0, count
    if early and second[0] == 0:
        chance = 1 - first[early - 1]
    else:
        gain = value.second_dies_last_early
        for at in range(early):
            reach = max(at, last_within(gain, count, limit - value.first_dies_first[at], reach))
            chance += dying(first, at) * (1 - second[unsigned(reach)])
            greatest = max(greatest, value.first_dies_first[at] + gain[unsigned(reach)])
    edge, beyond = early - 1, count + 1
    while beyond - edge > 1:
        middle = (edge + beyond) // 2
        is_within = value.first_dies_last[middle] + value.second_dies_first[middle] <= limit
        edge, beyond = (middle, beyond) if is_within else (edge, middle)
    if edge < 0:
        return chance, greatest
    terms = value.first_dies_first, value.second_dies_last
    second_left = _survivor_within(terms, first, second, early, beyond, count, limit)
    terms = value.second_dies_first, value.first_dies_last
    first_left = _survivor_within(terms, second, first, 0, beyond, count, limit)
    # Both of those count the cases in which neither outlives the edge.
    chance += second_left[0] + first_left[0] - (1 - first[edge]) * (1 - second[edge])
    return chance, max(greatest, second_left[1], first_left[1])


@inner
def _survivor_within(
    terms: tuple[Floats, Floats],
    other: Floats,
    survivor: Floats,
    begin: int,
    end: int,
    count: int,
    limit: float,
) -> tuple[float, float]:
    """The chance that the other dies between two dates and the survivor keeps the sum of their
    `terms` within the limit; and the greatest such outcome."""
    if end <= begin:
        return 0.0, 0.0
    at_death, gain = terms
    alive_before, chance, greatest = other[begin - 1] if begin else 1.0, 0.0, 0.0
    # The survivor's latest death that keeps within the limit.
    reach, beyond = end - 1, count + 1
    while beyond - reach > 1:
        middle = (reach + beyond) // 2
        is_within = gain[unsigned(middle)] <= limit - at_death[begin]
        reach, beyond = (middle, beyond) if is_within else (reach, middle)
    if at_death[end - 1] + gain[reach] <= limit:
        dies = alive_before - other[end - 1]
        return dies * (1 - survivor[reach]), at_death[end - 1] + gain[reach]
    for at in range(unsigned(begin), unsigned(end)):
        while reach >= end and at_death[at] + gain[unsigned(reach)] > limit:
            reach -= 1
        chance += (alive_before - other[at]) * (1 - survivor[unsigned(reach)])
        greatest, alive_before = max(greatest, at_death[at] + gain[unsigned(reach)]), other[at]
    return chance, greatest


@inner
def _smoothly_at_most(choice: Record, limit: float) -> float:
    """The same for continuous payment, with survival at the cells' edges and all linear between.

    It is the sum over the first death, at the middle of each cell, of the chance that the survivor
    dies before the limit is passed.
    """
    first, second = choice.lives.first.alive, choice.lives.second.alive
    value, count, begin = choice.value, int(choice.timeline.count), int(choice.timeline.early)
    by_first, by_second = value.first_dies_last, value.second_dies_last
    reaches, chance = first[0], 0.0
    if begin:
        outlasts, _ = _outlasts(value.second_dies_last_early, second, count, limit, count)
        chance = (1 - reaches) * (1 - outlasts)
    if by_first[begin] > limit:
        return float(chance)
    outlasts, first_cell = _outlasts(by_first, first, count, limit, count)
    chance, second_cell = chance + (1 - second[0]) * (reaches - outlasts), count
    for at in range(begin, count):
        opens = by_first[at] + value.second_dies_first[at]
        closes = by_first[at + 1] + value.second_dies_first[at + 1]
        part = 1.0 if closes <= limit else (limit - opens) / (closes - opens)
        room, middle = limit - opens - (closes - opens) * part / 2, part / 2
        most = room + _between(by_second, at, middle)
        outlasts, second_cell = _outlasts(by_second, second, count, most, second_cell)
        chance += part * (first[at] - first[at + 1]) * (_between(second, at, middle) - outlasts)
        most = room + _between(by_first, at, middle)
        outlasts, first_cell = _outlasts(by_first, first, count, most, first_cell)
        chance += part * (second[at] - second[at + 1]) * (_between(first, at, middle) - outlasts)
        if closes > limit:
            return float(chance)
    return float(chance + first[count] * second[count])


@inlined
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
