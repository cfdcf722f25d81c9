"""The inner loop for two lives, compiled by Numba. The only per-policy code that is not polars.

A policy is three arrays over its outstanding instalments: `worth`, their present values, and
`first` and `second`, the chance that each life is alive when they fall. The first `guaranteed` of
them are certain if the first life reaches the start, which it does with probability `reaches`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.survival import TIE

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

# The columns of `policies`, in the order in which the functions below unpack them.
PAYEES = ("count", "guaranteed", "reaches_start", "member_share", "survivor_share")
AMOUNTS = ("time", "step", "place", "left_in_year", "instalment", "growth", "increase")
LIFE = ("offset", "horizon", "into", "survivors")
COLUMNS = (*PAYEES, *AMOUNTS, *LIFE, *(f"{name}_2" for name in LIFE))

# How closely a quantile is bracketed, as a share of the EPV. With both shares 0 or both 1, a trial
# costs next to nothing and the search goes on to the exact outcome.
BRACKET = 8e-4
EXACT_BRACKET = 1e-12
# Every year is written as twelve instalments, as a loop of fixed length is much quicker. The next
# year overwrites any excess, and arrays have this much room to spare.
SPARE = 12


def compiled(function: Function) -> Function:
    # Nothing here allocates, so Numba's reference counting (`_nrt`) would only cost time.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # There is nowhere to write the cache, as in a read-only container.
        return cast(Function, numba.njit(**options)(function))


@compiled
def _fill_amounts(out: Floats, policy: Floats, discounts: Floats) -> None:
    place, per_year, left = int(policy[7]), YEAR // int(policy[6]), int(policy[8])
    instalment, growth, increase = policy[9], policy[10], policy[11]
    done = 0
    while done < policy[0]:
        paid, year, factors = max(instalment, 0.0), out[done:], discounts[place + done :]
        for index in range(SPARE):
            year[index] = paid * factors[index]
        done, left, instalment = done + left, per_year, instalment * growth + increase


@compiled
def _fill_survival(out: Floats, policy: Floats, column: int, alive: Floats, dying: Floats) -> None:
    offset, horizon, into = int(policy[column]), policy[column + 1], policy[column + 2]
    time, step, scale = policy[5], int(policy[6]), 1 / policy[column + 3]
    year, last_year = int(into + time) // YEAR, int(into + horizon + 0.5) // YEAR
    part, per_year = (into + time - year * YEAR) / YEAR, YEAR // step
    done, left = 0, (YEAR - int(into + time) % YEAR + step - 1) // step
    later_part, gap = part + (left - per_year) / per_year, 1 / per_year
    while done < policy[0] and year < last_year:
        deaths, chances = dying[offset + year] * scale, out[done:]
        level, fall = alive[offset + year] * scale - deaths * part, deaths * gap
        for index in range(SPARE):
            chances[index] = level - fall * index
        done, left, part, year = done + left, per_year, later_part, year + 1
    for index in range(done, int(policy[0])):
        out[index] = 0.0


@compiled
def _moments(worth: Floats, first: Floats, second: Floats, policy: Floats) -> tuple[float, float]:
    """The mean and variance. Each `worth` is replaced by the total of those before it."""
    count, guaranteed = int(policy[0]), int(policy[1])
    reaches, member, survivor = policy[2], policy[3], policy[4]
    # If the first life dies before the start, the guaranteed instalments depend on the second.
    guarantee = early = early_square = 0.0
    for index in range(guaranteed):
        value, worth[index] = worth[index], guarantee
        early += value * second[index]
        early_square += value * second[index] * (2 * guarantee + value)
        guarantee += value
    # The rest pay member × (first alive) + survivor × (second alive) + joint × (both alive). For
    # each of the three: its EPV, and the same with each instalment weighted by the total so far.
    certain = one = two = both = one_later = two_later = both_later = crossed = 0.0
    totals, first, second = worth[guaranteed:], first[guaranteed:], second[guaranteed:]
    for index in range(count - guaranteed):
        value, totals[index] = totals[index], guarantee + certain
        if_one, if_two = value * first[index], value * second[index]
        if_both, so_far = if_one * second[index], certain + 0.5 * value
        one_later += if_one * so_far
        two_later += if_two * so_far
        both_later += if_both * so_far
        crossed += if_one * (two + 0.5 * if_two)
        certain, one, two, both = certain + value, one + if_one, two + if_two, both + if_both
    worth[count] = guarantee + certain
    joint, misses = 1 - member - survivor, 1 - reaches
    mean = member * one + survivor * two + joint * both
    half_square = (
        member * (member * one_later + (1 - member) * crossed)
        + survivor * (survivor * two_later + (1 - survivor) * (one * two - crossed))
        + joint * both_later
    )
    early_mean = misses * survivor * early
    variance = (
        (2 * half_square - mean * mean)
        + misses * guarantee * (reaches * guarantee + 2 * mean)
        - 2 * guarantee * misses * survivor * (1 - survivor) * two
        + misses * survivor * survivor * early_square
        - early_mean * (early_mean + 2 * (reaches * guarantee + mean))
    )
    return reaches * guarantee + early_mean + mean, variance


@compiled
def _last_within(totals: Floats, limit: float) -> int:
    """The last index whose total is at most the limit, which is at least the first total."""
    low, high = 0, len(totals)
    while high - low > 1:
        middle = (low + high) // 2
        if totals[middle] <= limit:
            low = middle
        else:
            high = middle
    return low


@compiled
def _beyond(totals: Floats, alive: Floats, index: int, limit: float, smooth: bool) -> float:
    """The chance that a life lasts to more than `limit`, which follows `totals[index]`."""
    chance: float = alive[index]
    if smooth and index + 1 < len(totals):
        part = (limit - totals[index]) / (totals[index + 1] - totals[index])
        chance += part * (alive[index + 1] - chance)
    return chance


@compiled
def _one_outlives(
    totals: Floats,
    dies: Floats,
    whole: float,
    lasts: Floats,
    share: float,
    limit: float,
    smooth: bool,
) -> tuple[float, float]:
    """P(the limit is kept though one life lasts beyond it), and the greatest such outcome.

    The life that `dies` first does so within the limit, and the one that `lasts` is paid `share`.
    """
    edge = _last_within(totals, limit)
    lasts_beyond = _beyond(totals, lasts, edge, limit, smooth)
    dies_beyond = _beyond(totals, dies, edge, limit, smooth)
    if share == 1 or edge == len(totals) - 1:
        return 0.0, 0.0
    if share == 0:
        return (whole - dies_beyond) * lasts_beyond, 0.0
    chance, best, before, per_share = 0.0, 0.0, whole, 1 / share
    # The later the first death, the less far the survivor may last: `reach` only falls.
    reach = _last_within(totals, totals[0] + (limit - totals[0]) * per_share)
    if smooth:
        for index in range(edge + 2):
            after = dies[index] if index <= edge else dies_beyond
            together = (totals[max(index - 1, 0)] + (totals[index] if index <= edge else limit)) / 2
            allowed = together + (limit - together) * per_share
            while reach > edge and totals[reach] > allowed:
                reach -= 1
            chance += (before - after) * (
                lasts_beyond - _beyond(totals, lasts, reach, allowed, smooth)
            )
            before = after
        return chance, best
    for index in range(edge + 1):
        kept, after = totals[index] * (1 - share), dies[index]
        outcome = kept + share * totals[np.uint64(reach)]
        while outcome > limit and reach > edge:
            reach -= 1
            outcome = kept + share * totals[np.uint64(reach)]
        chance += (before - after) * (lasts_beyond - lasts[np.uint64(reach)])
        best, before = outcome if outcome > best else best, after
    return chance, best


@compiled
def _at_most(
    totals: Floats, first: Floats, second: Floats, policy: Floats, limit: float, smooth: bool
) -> tuple[float, float]:
    """P(present value ≤ limit), and the greatest outcome that is within the limit."""
    guaranteed, reaches, member, survivor = int(policy[1]), policy[2], policy[3], policy[4]
    chance, best = 1 - reaches, 0.0
    if reaches < 1 and survivor > 0:
        index = _last_within(totals, limit / survivor)
        chance *= 1 - _beyond(totals, second, index, limit / survivor, smooth)
        best = survivor * totals[index]
    if limit >= totals[guaranteed]:
        totals, first, second = totals[guaranteed:], first[guaranteed:], second[guaranteed:]
        index = _last_within(totals, limit)
        chance += (reaches - _beyond(totals, first, index, limit, smooth)) * (
            1 - _beyond(totals, second, index, limit, smooth)
        )
        widowed, widowed_best = _one_outlives(
            totals, first, reaches, second, survivor, limit, smooth
        )
        bereft, bereft_best = _one_outlives(totals, second, 1.0, first, member, limit, smooth)
        chance += widowed + bereft
        best = max(best, totals[index], widowed_best, bereft_best)
    return chance, limit if smooth else min(best, limit)


@compiled
def quantile(
    totals: Floats,
    first: Floats,
    second: Floats,
    policy: Floats,
    level: float,
    mean: float,
    variance: float,
    smooth: bool,
) -> float:
    """A secant search that keeps a bracket round the quantile.

    `totals[k]` is the present value if k instalments are paid, and `first[k]` the chance that the
    life sees more than k, ending in 0. If `smooth`, both are linear in between.
    """
    exact = policy[3] == policy[4] and (policy[3] == 0 or policy[3] == 1)
    width = mean * (EXACT_BRACKET if exact else BRACKET)
    low, high = -width, totals[-1]
    # An annuity's median is usually a little above its mean.
    deviation = np.sqrt(max(variance, 1e-300))
    trial, slope = min(mean + 0.1 * deviation, high), 0.4 / deviation
    last_trial = last_chance = 0.0
    for attempt in range(100):
        if high - low <= width or high == 0:
            break
        chance, outcome = _at_most(totals, first, second, policy, trial, smooth)
        enough = chance >= level - TIE
        if enough:
            high = outcome
        else:
            low = trial
        if attempt:
            slope = (chance - last_chance) / (trial - last_trial)
        last_trial, last_chance = trial, chance
        # A step of at least the width closes the bracket from the other side.
        trial += (level - chance) / slope
        trial = min(trial, high - 0.99 * width) if enough else max(trial, low + 0.99 * width)
        if attempt > 7 or not low < trial < high:
            trial = (low + high) / 2
        trial = max(trial, 0.0)
    return float(high)


@compiled
def describe(
    worth: Floats, first: Floats, second: Floats, policy: Floats, levels: Floats, out: Floats
) -> None:
    """Write the mean, variance and quantiles. The arrays have one spare place, and are spent."""
    count = int(policy[0])
    out[0], out[1] = _moments(worth, first, second, policy)
    first[count] = second[count] = 0.0
    for index in range(len(levels)):
        out[2 + index] = quantile(
            worth[: count + 1],
            first,
            second,
            policy,
            levels[index],
            out[0],
            out[1],
            len(levels) < 0,
        )


@compiled
def _fill(scratch: Floats, policy: Floats, discounts: Floats, alive: Floats, dying: Floats) -> None:
    _fill_amounts(scratch[0], policy, discounts)
    _fill_survival(scratch[1], policy, len(PAYEES) + len(AMOUNTS), alive, dying)
    _fill_survival(scratch[2], policy, len(COLUMNS) - len(LIFE), alive, dying)


@compiled
def describe_regular(
    policies: Floats,
    discounts: Floats,
    alive: Floats,
    dying: Floats,
    levels: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    for row in range(len(policies)):
        _fill(scratch, policies[row], discounts, alive, dying)
        describe(scratch[0], scratch[1], scratch[2], policies[row], levels, out[row])


@compiled
def add_payments(
    policies: Floats, ones: Floats, alive: Floats, dying: Floats, scratch: Floats, by_day: Floats
) -> None:
    """Add each policy's expected instalments to the days on which they fall."""
    for policy in policies:
        _fill(scratch, policy, ones, alive, dying)
        guaranteed, reaches, member, survivor = int(policy[1]), policy[2], policy[3], policy[4]
        time, step = int(policy[5]), int(policy[6])
        for index in range(int(policy[0])):
            one, two = scratch[1, index], scratch[2, index]
            if index < guaranteed:
                paid = reaches + (1 - reaches) * survivor * two
            else:
                paid = one * two + member * one * (1 - two) + survivor * two * (1 - one)
            by_day[time + index * step] += scratch[0, index] * paid
