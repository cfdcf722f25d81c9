"""The compiled loops over a batch of policies."""

import math

import numpy as np

from dewitt.transforms.annuity.book import ROMBERG
from dewitt.transforms.assumptions.calendar import MONTH

from . import enumeration, states, widowed
from .compiled import Batch, Floats, Record, Scratch, States, Timeline, compiled, inner
from .outcomes import add_up, moments
from .quantiles import quantile
from .timeline import clear, fill_survival, lay_out, on_day

WHOLE_PIECE = math.inf


@compiled
def figures(batch: Batch, levels: Floats, scratch: Scratch, pairs: Floats, out: Floats) -> None:
    """Write each policy's mean, variance and quantiles. `pairs` has room for an enumeration."""
    line, value = scratch.line, scratch.value
    for row in range(len(batch.policies)):
        policy, mean, variance = batch.policies[row], 0.0, 0.0
        count = rows = columns = 0
        for cells, weight in ROMBERG:
            count = lay_out(batch, row, cells, WHOLE_PIECE, line)
            by_pairs = add_up(batch, row, count, scratch)
            if by_pairs or (policy.enumerated and len(levels)):
                rows, columns = enumeration.fill_pairs(policy, count, by_pairs, scratch, pairs)
            values, chances = pairs[0, : rows * columns], pairs[1, : rows * columns]
            if by_pairs:
                own = enumeration.moments(values, chances)
            elif policy.dependent:
                own = widowed.moments(policy, count, scratch.steps, value)
            else:
                own = moments(policy, count, line, value)
            if not policy.continuous:
                mean, variance = own
                break
            mean, variance = mean + weight * own[0], variance + weight * own[1]
        if policy.continuous and len(levels):
            count = lay_out(batch, row, 1, policy.longest_cell, line)
            add_up(batch, row, count, scratch)
            line.time[count] = line.time[count - 1] + line.length[count - 1] / 2
            for at in range(count):
                line.time[at] -= line.length[at] / 2
            fill_survival(batch, row, count + 1, line, False)
        out[row, 0], out[row, 1] = mean, variance
        for at in range(len(levels)):
            out[row, 2 + at] = quantile(
                policy, count, scratch, values, chances, levels[at], mean, variance
            )


@compiled
def expect(
    batch: Batch, row: int, cells: int, scratch: Scratch, shares: Floats, on_death: Floats
) -> int:
    """Lay a policy out, with the expected share of each instalment and the expected sum on
    death."""
    policy, line = batch.policies[row], scratch.line
    count, begin = lay_out(batch, row, cells, WHOLE_PIECE, line), 0
    by_pairs = add_up(batch, row, count, scratch) if policy.minimum_total > 0 else False
    if policy.dependent:
        states.fill_steps(policy, line, count, scratch.steps)
        states.fill_chances(policy, count, scratch.steps, scratch.states)
    else:
        states.fill_independent_chances(policy, count, line, scratch.states)
    # What holds at a moment is the state before the next.
    both, alone, widower = (
        scratch.states.both[1:],
        scratch.states.alone[1:],
        scratch.states.widower[1:],
    )
    start = min(policy.early, count) - 1
    reached = both[start] + alone[start] + widower[start] if start >= 0 else 1.0
    for number in range(batch.streams.shape[1]):
        end = line.stream_ends[number]
        _fill_shares(
            batch.streams[row, number], scratch.states, reached, begin + 1, shares[begin:end]
        )
        begin = end
    before = 1.0
    clear(on_death[:count])
    for at in range(count if policy.on_death else 0):
        alive = both[at] + alone[at] + widower[at]
        first = enumeration.dying(line.first_alive, at) * line.second_alive[at]
        last, before = before - alive - first, alive
        on_death[at] = first * line.sum_if_second_alive[at] + last * line.sum_if_second_dead[at]
    if by_pairs:
        _expect_refunds(policy, count, scratch, shares, on_death)
    return count


@inner
def _fill_shares(stream: Record, chances: States, reached: float, begin: int, out: Floats) -> None:
    if_both, if_first, if_second = stream.both, stream.first_only, stream.second_only
    if_early, if_neither = stream.second_after_early_death, stream.neither
    for at in range(len(out)):
        both, alone, widower, widow, early_widow = states.of_moment(chances, np.uint64(begin + at))
        neither = max(reached - both - (alone + widower) - widow, 0.0)
        out[at] = (
            both * if_both
            + (alone + widower) * if_first
            + widow * if_second
            + early_widow * if_early
            + neither * if_neither
        )


@inner
def _expect_refunds(
    policy: Record, count: int, scratch: Scratch, shares: Floats, on_death: Floats
) -> None:
    line, beginning, shortfalls, last = scratch.line, scratch.refunds, scratch.shortfalls, 0
    columns, in_full, instalment = (
        enumeration.possible(policy, line.second_alive, count),
        scratch.paid.in_full,
        line.instalment,
    )
    beginning[: count + 1], chances = 0.0, scratch.chances[:columns]
    for i in range(enumeration.possible(policy, line.first_alive, count)):
        enumeration.fill_chances(policy, line, scratch.steps, i, chances)
        for j in range(enumeration.fill_refunds(policy, count, scratch, i, columns)):
            due = enumeration.refund_due(policy, i, j)
            if shortfalls[j] <= 0 or due >= count:
                continue
            if policy.minimum_by_instalments:
                last, trimmed = enumeration.run_off(in_full, count, shortfalls[j], due, last)
                beginning[due] += chances[j]
                beginning[last] -= chances[j]
                if trimmed > 0:
                    shares[last] += chances[j] * trimmed / instalment[last]
            else:
                on_death[due] += chances[j] * shortfalls[j]
    running = 0.0
    for at in range(count):
        running += beginning[at]
        shares[at] += running


@compiled
def add_by_day(
    batch: Batch,
    first: int,
    end: int,
    today: int,
    scratch: Scratch,
    expected: Floats,
    by_day: Floats,
) -> None:
    """Add some policies' expected instalments, and sums on death, to the days on which they
    fall."""
    line, shares, on_death = scratch.line, expected[0], expected[1]
    for row in range(first, end):
        if not batch.policies[row].continuous:
            for at in range(expect(batch, row, 1, scratch, shares, on_death)):
                due = np.uint64(np.int64(line.time[at]))
                by_day[0, due] += line.instalment[at] * shares[at]
                if on_death[at]:
                    by_day[1, due] += on_death[at]
            continue
        for cells, weight in ROMBERG:
            for at in range(expect(batch, row, cells, scratch, shares, on_death)):
                # Two days of the same month stand in for a time between days, at the same value.
                day = int(line.time[at])
                day = max(day - ((day + today) % MONTH == MONTH - 1), 0)
                part = line.time[at] - day
                between = (1 - part) * on_day(batch.discounts, day) + part * on_day(
                    batch.discounts, day + 1
                )
                paid = weight * line.instalment[at] * shares[at] * line.discount[at] / between
                by_day[0, day] += paid * (1 - part)
                by_day[0, day + 1] += paid * part


@compiled
def add_by_policy(batch: Batch, scratch: Scratch, expected: Floats, out: Floats) -> None:
    """Each policy's expected instalments before the time `until`; its sums on death; and the
    present value of both."""
    line, shares, on_death = scratch.line, expected[0], expected[1]
    for row in range(len(batch.policies)):
        policy = batch.policies[row]
        for cells, weight in ROMBERG:
            weight = weight if policy.continuous else 1.0
            count = expect(batch, row, cells, scratch, shares, on_death)
            for at, total in enumerate(_totals(line, shares[:count], on_death, policy.until)):
                out[row, at] += weight * total
            if not policy.continuous:
                break


@inner
def _totals(
    line: Timeline, shares: Floats, on_death: Floats, until: float
) -> tuple[float, float, float]:
    instalments = sums = value = 0.0
    for at in range(len(shares)):
        paid = line.instalment[at] * shares[at] * (line.time[at] < until)
        instalments, sums = instalments + paid, sums + on_death[at]
        value += (paid + on_death[at]) * line.discount[at]
    return instalments, sums, value


@compiled
def lay_out_outcomes(batch: Batch, row: int, cells: int, scratch: Scratch) -> tuple[int, bool]:
    count = lay_out(batch, row, cells, WHOLE_PIECE, scratch.line)
    # To the bit as polars has it, since a tie for the likeliest outcome places the fund's grid.
    fill_survival(batch, row, count, scratch.line, False)
    return count, add_up(batch, row, count, scratch)


@compiled
def list_outcomes(
    batch: Batch, row: int, count: int, by_pairs: bool, scratch: Scratch, out: Floats
) -> tuple[int, int]:
    return enumeration.fill_pairs(batch.policies[row], count, by_pairs, scratch, out)
