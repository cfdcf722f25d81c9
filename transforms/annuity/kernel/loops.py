"""The compiled loops over a batch of policies."""

import numpy as np

from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH

from .arrays import (
    CHANCE,
    DISCOUNT,
    DUE,
    EXPECTED_SHARE,
    EXPECTED_SUM,
    FIRST_ALIVE,
    FIRST_DIES_LAST,
    FIRST_STEP,
    INSTALMENT,
    LENGTH,
    MORE_WORK,
    PAID,
    REFUND,
    SECOND_ALIVE,
    SECOND_STEP,
    TIME,
    VALUE,
    WITHOUT_REFUND,
    Arrays,
)
from .compiled import Record, compiled, inner
from .expected import expect, on_survival, prepare, present_value
from .moments import moments
from .outcomes import outcome
from .quantiles import ON_A_STATUS, find_shape, quantile
from .refunds import add_up_with_refund, first_refund, lapses_before, list_refunds, refund_value
from .survival import alive_at, dying, fill_steps
from .timeline import WHOLE_PIECE, lay_out, on_day

# How closely a quantile is bracketed, as a share of the EPV. It is exact where the present value
# depends on one time of death: the first or the last of two.
PRECISION, IN_SERVICE, EXACT, NEARLY_EXACT = 8e-4, 4e-3, 1e-12, 1e-7
# The longest cell, in days, for those precisions where payment is continuous. A month is too large
# a part of a short term, which has finer cells.
CELL, FINE_CELL, FEWEST_CELLS = 30.0, 4.0, 400


@compiled
def figures(
    arrays: Arrays, rows: Record, levels: Floats, lines: Floats, refunds: Floats, out: Floats
) -> None:
    """The mean, variance and quantiles of each policy, whose choices lie between its two `rows`."""
    for number in range(len(rows)):
        first, choices = rows[number, 0], arrays.policies[rows[number, 0] : rows[number, 1]]
        centre, mean, square, listed = 0.0, 0.0, 0.0, 0
        for choice in range(len(choices)):
            # `spread` is the variance of its size, to which its value is in proportion.
            policy, line, spread = choices[choice], lines[choice], 0.0
            for cells, weight in ROMBERG:
                lay_out(arrays, first + choice, cells, WHOLE_PIECE, line)
                add_up_with_refund(policy, line)
                if (
                    choice == 0
                    and cells == 1
                    and line[FIRST_ALIVE, max(min(policy.early, policy.count) - 1, 0)] > 0.5
                ):
                    # Measuring from the certain part keeps the variance's digits.
                    centre = line[VALUE + FIRST_DIES_LAST, min(policy.early, policy.count)]
                one, two, listed = _moments(policy, line, centre, refunds, listed)
                for way in range(policy.first_way, policy.end_way if cells == 1 else 0):
                    spread += arrays.ways[0, way] * (arrays.ways[1, way] - 1) ** 2
                two += spread * (two + centre * (2 * one + centre))
                weight = policy.weight * (weight if policy.step == 1 else 1.0)
                mean, square = mean + weight * one, square + weight * two
                if policy.step > 1:
                    break
            policy.shape = find_shape(policy, line)
        mean, variance = centre + mean, square - mean * mean
        out[number, 0], out[number, 1] = mean, variance
        exact = len(choices) == 1 and choices[0].shape == ON_A_STATUS and not listed
        in_service = choices[0].end_way > choices[0].first_way
        exact &= choices[0].end_way <= choices[0].first_way + 1
        precision = EXACT if exact else IN_SERVICE if in_service else PRECISION
        if choices[0].step == 1:
            # The cells take up the rest of what is allowed.
            precision = NEARLY_EXACT if exact else PRECISION / 2
        for choice in range(len(choices) if len(levels) else 0):
            if choices[choice].step == 1:
                _lay_out_finely(arrays, first + choice, exact, lines[choice])
        for at in range(len(levels)):
            out[number, 2 + at] = quantile(
                choices,
                arrays.ways,
                lines,
                refunds,
                listed,
                levels[at],
                mean,
                variance,
                precision * mean,
            )


@inner
def _moments(
    policy: Record, line: Floats, centre: float, refunds: Floats, listed: int
) -> tuple[float, float, int]:
    """Each refund that is listed gets its present value, and its choice's weight."""
    if policy.dependent or policy.minimum_total > 0:
        fill_steps(policy, line)
    mean, square = moments(policy, line, centre)
    end, last = list_refunds(policy, line, refunds, listed), 0
    for pair in range(listed, end):
        value, last = refund_value(
            policy, line, refunds[REFUND, pair], int(refunds[DUE, pair]), last
        )
        weighted = refunds[CHANCE, pair] * value
        mean += weighted
        square += weighted * (value + 2 * (refunds[WITHOUT_REFUND, pair] - centre))
        refunds[REFUND, pair] = value
        refunds[CHANCE, pair] *= policy.weight
    return mean, square, end


@inner
def _lay_out_finely(arrays: Arrays, row: int, exact: bool, line: Floats) -> None:
    """For the quantiles of continuous payment, with survival at the cells' edges."""
    policy, time, length = arrays.policies[row], line[TIME], line[LENGTH]
    cell = min(max((time[policy.count - 1] - time[0]) / FEWEST_CELLS, FINE_CELL), CELL)
    lay_out(arrays, row, 1, FINE_CELL if exact else cell, line)
    add_up_with_refund(policy, line)
    count = policy.count
    for at in range(count + 1):
        edge = time[at] - length[at] / 2 if at < count else time[at - 1] + length[at - 1] / 2
        for life in range(2):
            line[FIRST_ALIVE + life, at] = alive_at(
                arrays.lives[row, life], arrays.life_tables, arrays.years, edge
            )


@compiled
def project(
    arrays: Arrays,
    rows: Record,
    only: int,
    sizes: Floats,
    factors: Floats,
    today: int,
    line: Floats,
    refunds: Floats,
    by_day: Floats,
    out: Floats,
) -> None:
    """Each row's EPV; and if it has an `until`, what it pays to the living, and on deaths.

    With `sizes`, the expected instalments, sums on death and sums on survival go to `by_day`, by
    day of the month and then month. Its later parts have them times each row of `factors`, at the
    start or their own earlier day. Unless `only` is 0, continuous payment has just so many cells,
    to be looked at.
    """
    for row in rows:
        policy, (value, instalments, sums) = arrays.policies[row], (0.0, 0.0, 0.0)
        for cells, weight in ROMBERG:
            weight = weight if policy.step == 1 else 1.0
            lay_out(arrays, row, only or cells, WHOLE_PIECE, line)
            prepare(policy, line)
            expect(policy, line, refunds)
            value += weight * present_value(policy, line)
            for part in range(len(by_day) if policy.start > 0 else min(len(by_day), 1)):
                size = weight * sizes[row]
                factor = factors[part - 1, policy.start] if part else 1.0
                _add_by_day(policy, line, size * factor, today, arrays.discounts, by_day[part])
                if part:
                    _adjust_early_days(policy, line, size, factors[part - 1], by_day[part, 0])
            for at in range(policy.count if policy.until < np.inf else 0):
                paid = line[TIME, at] < policy.start + policy.until * policy.step
                instalments += weight * paid * line[INSTALMENT, at] * line[EXPECTED_SHARE, at]
                value -= (
                    weight
                    * (not paid)
                    * line[INSTALMENT, at]
                    * line[EXPECTED_SHARE, at]
                    * line[DISCOUNT, at]
                )
                if policy.has_sums:
                    instalments += on_survival(line, at)
                    sums += line[EXPECTED_SUM, at] - on_survival(line, at)
            if policy.step > 1 or only:
                break
        out[row, 0], out[row, 1], out[row, 2] = value, instalments, sums


@inner
def _add_by_day(
    policy: Record, line: Floats, size: float, today: int, discounts: Floats, by_day: Floats
) -> None:
    time, instalment, shares, count = (
        line[TIME],
        line[INSTALMENT],
        line[EXPECTED_SHARE],
        policy.count,
    )
    for at in range(count if policy.step == 1 else 0):
        # Two days of the same month stand in for a time between days, at the same value.
        day = int(time[at])
        day = max(day - ((day + today) % MONTH == MONTH - 1), 0)
        part = time[at] - day
        between = (1 - part) * on_day(discounts, day) + part * on_day(discounts, day + 1)
        paid = size * instalment[at] * shares[at] * line[DISCOUNT, at] / between
        by_day[0, day % MONTH, day // MONTH] += paid * (1 - part)
        by_day[0, (day + 1) % MONTH, (day + 1) // MONTH] += paid * part
    if policy.step > 1 and count:
        day, stride = int(time[0]), policy.gap // MONTH
        months = by_day[0, day % MONTH, day // MONTH :]
        sums = by_day[1:, day % MONTH, day // MONTH :]
        for at in range(count if stride == 1 else 0):
            months[at] += size * instalment[at] * shares[at]
        for at in range(count if stride > 1 else 0):
            months[np.uint64(at * stride)] += size * instalment[at] * shares[at]
        for at in range(count if policy.has_sums else 0):
            sums[0, at] += size * (line[EXPECTED_SUM, at] - on_survival(line, at))
            sums[1, at] += size * on_survival(line, at)


@inner
def _adjust_early_days(
    policy: Record, line: Floats, size: float, factors: Floats, by_day: Floats
) -> None:
    for at in range(policy.count):
        day = int(line[TIME, at])
        if day >= policy.start:
            break
        paid = line[INSTALMENT, at] * line[EXPECTED_SHARE, at]
        paid += line[EXPECTED_SUM, at] if policy.has_sums else 0.0
        by_day[day % MONTH, day // MONTH] += size * paid * (factors[day] - factors[policy.start])


@compiled
def list_outcomes(arrays: Arrays, most: Record, line: Floats, out: Floats, shapes: Record) -> None:
    """Each row's present values and their chances, by time of death of the first life and then of
    the second, end to end. Two lives' times are merged to about the row's `most`."""
    listed = 0
    for row in range(len(most)):
        policy, firsts, seconds = arrays.policies[row], line[FIRST_ALIVE], line[SECOND_ALIVE]
        lay_out(arrays, row, 2, WHOLE_PIECE, line)
        add_up_with_refund(policy, line)
        stride = policy.count // most[row] + 1 if firsts[0] and seconds[0] else 1
        count, deaths = policy.count, line[MORE_WORK]
        _merge_deaths(policy, stride + 1 - stride % 2, line)
        fill_steps(policy, line)
        blocks, policy.count = policy.count + 1, count
        height, width = blocks if firsts[0] else 1, blocks if seconds[0] else 1
        shapes[row, 0], shapes[row, 1] = height, width
        _fill_chances(line, height, width, out[1, listed:])
        last = 0
        for i in range(height):
            for j in range(width):
                one, two = int(deaths[i]), int(deaths[j])
                value, due = outcome(line[VALUE:], policy.early, one, two), max(one, two)
                if policy.minimum_total > 0 and (two <= one or not policy.minimum_on_first_life):
                    left = policy.minimum_total - outcome(line[PAID:], policy.early, one, two)
                    due = max(due, first_refund(policy, line))
                    if left > 0 and due < count and one >= lapses_before(policy):
                        refund, last = refund_value(policy, line, left, due, last)
                        value += refund
                out[0, listed], listed = value, listed + 1


@inner
def _merge_deaths(policy: Record, stride: int, line: Floats) -> None:
    """Leave survival only for the ends of blocks of times of death, which never straddle the start.
    The first time and the last are blocks of their own. `MORE_WORK` gets their middles."""
    middles, begin, block = line[MORE_WORK], 0, 0
    while begin <= policy.count:
        end = min(begin + stride, policy.count) if 0 < begin < policy.count else begin + 1
        end = min(end, policy.early) if begin < policy.early else end
        for role in range(4):
            line[FIRST_ALIVE + role, block] = line[FIRST_ALIVE + role, end - 1]
        middles[block], begin, block = (begin + end - 1) // 2, end, block + 1
    policy.count = block - 1


@inner
def _fill_chances(line: Floats, height: int, width: int, out: Floats) -> None:
    """A first death, on the usual tables, times the survivor's."""
    firsts, seconds = line[FIRST_ALIVE], line[SECOND_ALIVE]
    for at in range(min(height, width)):
        first_dies, second_dies = dying(firsts, at), dying(seconds, at)
        out[at * width + at] = first_dies * second_dies
        left = second_dies * firsts[at]
        for i in range(at + 1, height):
            out[i * width + at], left = left * (1 - line[FIRST_STEP, i]), left * line[FIRST_STEP, i]
        left = first_dies * seconds[at]
        for j in range(at + 1, width):
            out[at * width + j], left = (
                left * (1 - line[SECOND_STEP, j]),
                left * line[SECOND_STEP, j],
            )
