"""What a policy is expected to pay on each of its dates."""

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats

from .arrays import (
    BOTH,
    CHANCE,
    DEATH_SECOND_ALIVE,
    DEATH_SECOND_DEAD,
    DISCOUNT,
    DUE,
    EXPECTED_SHARE,
    EXPECTED_SUM,
    FIRST_ALIVE,
    FIRST_LEFT,
    FIRST_ONLY,
    FIRST_STEP,
    IN_FULL,
    INSTALMENT,
    NEITHER,
    PAID,
    REFUND,
    SECOND_AFTER_EARLY,
    SECOND_ALIVE,
    SECOND_LEFT,
    SECOND_LEFT_EARLY,
    SECOND_ONLY,
    SECOND_STEP,
    SPAN_END,
    SURVIVAL,
    WORK,
)
from .compiled import Record, inlined, inner
from .refunds import add_up_with_refund, list_refunds, run_off
from .survival import clear, dying, fill_steps


@inner
def prepare(policy: Record, line: Floats) -> None:
    """After `lay_out`: what `expect` needs that does not depend on mortality."""
    if policy.minimum_total > 0:
        add_up_with_refund(policy, line)


@inner
def expect(policy: Record, line: Floats, refunds: Floats) -> None:
    """Fill `EXPECTED_SHARE`, and `EXPECTED_SUM` of the lump sums."""
    count, firsts, seconds = policy.count, line[FIRST_ALIVE], line[SECOND_ALIVE]
    if policy.dependent or policy.minimum_total > 0:
        fill_steps(policy, line)
    reached = _fill_survivors(policy, line)
    begin = 0
    for span in range(policy.spans):
        end, neither = int(line[SPAN_END, span]), line[NEITHER, span]
        # Each state has its share less that of `neither`, which all who reach the start have.
        both, first = line[BOTH, span] - neither, line[FIRST_ONLY, span] - neither
        second, early = line[SECOND_ONLY, span] - neither, line[SECOND_AFTER_EARLY, span]
        shares, ones, twos = line[EXPECTED_SHARE, begin:end], firsts[begin:], seconds[begin:]
        first_left, second_left = line[FIRST_LEFT, begin:], line[SECOND_LEFT, begin:]
        for at in range(len(shares)):
            alive = both * (ones[at] * twos[at]) + first * first_left[at] + second * second_left[at]
            shares[at] = alive + neither * reached
        early_left = line[SECOND_LEFT_EARLY, begin:]
        for at in range(len(shares) if policy.early else 0):
            shares[at] += early * early_left[at]
        begin = end
    if policy.has_sums:
        before, sums = 1.0, line[EXPECTED_SUM]
        for at in range(count):
            alive = firsts[at] * seconds[at] + line[FIRST_LEFT, at]
            widowed = dying(firsts, at) * seconds[at]
            sums[at] = widowed * line[DEATH_SECOND_ALIVE, at] + alive * line[SURVIVAL, at]
            sums[at] += (before - alive - widowed) * line[DEATH_SECOND_DEAD, at]
            before = alive
    if policy.minimum_total > 0:
        _expect_refunds(policy, line, refunds, list_refunds(policy, line, refunds, 0))


@inlined
def on_survival(line: Floats, at: int) -> float:
    """The part of `EXPECTED_SUM` that is not for a death."""
    alive = line[FIRST_ALIVE, at] * line[SECOND_ALIVE, at] + line[FIRST_LEFT, at]
    return float(alive * line[SURVIVAL, at])


@inner
def _fill_survivors(policy: Record, line: Floats) -> float:
    """The chance that each life is the only one left. Returns that of reaching the start."""
    count, firsts, seconds = policy.count, line[FIRST_ALIVE], line[SECOND_ALIVE]
    first_left, second_left, early_left = (
        line[FIRST_LEFT],
        line[SECOND_LEFT],
        line[SECOND_LEFT_EARLY],
    )
    start = min(policy.early, count) - 1
    if policy.dependent:
        first = second = early = 0.0
        for at in range(count):
            widowed, step = dying(firsts, at) * seconds[at], line[SECOND_STEP, at]
            first = first * line[FIRST_STEP, at] + dying(seconds, at) * firsts[at]
            second = second * step + widowed * (at > start)
            early = early * step + widowed * (at <= start)
            first_left[at], second_left[at], early_left[at] = first, second, early
        return float(firsts[start] * seconds[start] + first_left[start]) if start >= 0 else 1.0
    reached = firsts[start] if start >= 0 else 1.0
    # With few arrays to a loop, the compiler can work on several dates at once.
    for at in range(count):
        one, two = firsts[at], seconds[at]
        first_left[at], second_left[at] = one * (1 - two), max(reached - one, 0.0) * two
    for at in range(count if policy.early else 0):
        early_left[at] = (1 - max(reached, firsts[at])) * seconds[at]
    return float(reached)


@inner
def _expect_refunds(policy: Record, line: Floats, refunds: Floats, listed: int) -> None:
    beginning, shares, last = line[WORK], line[EXPECTED_SHARE], 0
    clear(beginning[: policy.count + 1])
    for pair in range(listed):
        chance, left, due = refunds[CHANCE, pair], refunds[REFUND, pair], int(refunds[DUE, pair])
        if not policy.minimum_by_instalments:
            line[EXPECTED_SUM, np.uint64(due)] += chance * left
            continue
        last, trimmed = run_off(line[PAID + IN_FULL], policy.count, left, due, last)
        beginning[due] += chance
        beginning[last] -= chance
        if trimmed > 0:
            shares[last] += chance * trimmed / line[INSTALMENT, last]
    running = 0.0
    for at in range(policy.count):
        running += beginning[at]
        shares[at] += running


@inlined
def total(values: Floats) -> float:
    """Eight sums take turns, so that the processor need not wait for each addition."""
    a = b = c = d = e = f = g = h = rest = 0.0
    for block in range(len(values) // 8):
        at = values[np.uint64(8 * block) :]
        a, b, c, d = a + at[0], b + at[1], c + at[2], d + at[3]
        e, f, g, h = e + at[4], f + at[5], g + at[6], h + at[7]
    for last in range(len(values) // 8 * 8, len(values)):
        rest += values[last]
    return float(((a + b) + (c + d)) + ((e + f) + (g + h)) + rest)


@inner
def present_value(policy: Record, line: Floats) -> float:
    """Of what `expect` gave. Each date's is left in `WORK`."""
    values, discount = line[WORK, : policy.count], line[DISCOUNT]
    instalment, shares, sums = line[INSTALMENT], line[EXPECTED_SHARE], line[EXPECTED_SUM]
    for at in range(policy.count):
        values[at] = instalment[at] * shares[at] * discount[at]
    for at in range(policy.count if policy.has_sums else 0):
        values[at] += sums[at] * discount[at]
    return total(values)
