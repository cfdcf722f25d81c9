"""Any policy, by listing every pair of times of death. With one life, that is a single list."""

import numpy as np

from . import widowed
from .compiled import Floats, Record, Scratch, Steps, Timeline, inlined, inner

FourSums = tuple[float, float, float, float]
_NOTHING: FourSums = (0.0, 0.0, 0.0, 0.0)


@inlined
def dying(alive: Floats, at: int) -> float:
    """The chance that a life sees just so many of the moments."""
    return float((alive[np.uint64(at - 1)] if at else 1.0) - alive[at])


@inner
def fill_refunds(policy: Record, count: int, scratch: Scratch, i: int, columns: int) -> int:
    """For the first life's death i and each of the second's, what the instalments paid leave of the
    `Minimum`. Returns how many of the second's deaths may leave any."""
    paid, shortfalls = scratch.paid, scratch.shortfalls
    left, together = policy.minimum_total - paid.dies_last[i], paid.together
    for j in range(min(i + 1, columns)):
        shortfalls[j] = left - together[j]
    widowhood = paid.early_widowhood if i < policy.early else paid.widowhood
    left = policy.minimum_total - paid.dies_first[i]
    for j in range(i + 1, columns):
        shortfalls[j] = shortfalls[i] if policy.minimum_on_first_life else left - widowhood[j]
        # Once the second life has outlived the first, living longer cannot leave more to refund.
        if shortfalls[j] <= 0:
            return j
    return columns


@inner
def refund_due(policy: Record, i: int, j: int) -> int:
    due = i if policy.minimum_on_first_life else max(i, j)
    return max(due, policy.first_refund)


@inlined
def run_off(
    in_full: Floats, count: int, shortfall: float, due: int, guess: int
) -> tuple[int, float]:
    """Instalments in full from `due` use up a shortfall: the moment of the last, and its amount."""
    last = last_within(in_full, count, in_full[due] + shortfall, guess)
    return last, shortfall - (in_full[last] - in_full[due]) if last < count else 0.0


@inner
def fill_pairs(
    policy: Record, count: int, by_pairs: bool, scratch: Scratch, out: Floats
) -> tuple[int, int]:
    """Two rows: each pair's present value, and its chance. Returns the numbers of rows and columns
    that can occur."""
    line, value, paid_in_full, last = scratch.line, scratch.value, scratch.paid.in_full, 0
    rows, columns = (
        possible(policy, line.first_alive, count),
        possible(policy, line.second_alive, count),
    )
    together, in_full, discount, shortfalls = (
        value.together,
        value.in_full,
        line.discount,
        scratch.shortfalls,
    )
    for i in range(rows):
        fill_chances(policy, line, scratch.steps, i, out[1, i * columns : (i + 1) * columns])
        values, dies_last, dies_first = (
            out[0, i * columns :],
            value.dies_last[i],
            value.dies_first[i],
        )
        for j in range(min(i + 1, columns)):
            values[j] = dies_last + together[j]
        widowhood = (value.early_widowhood if i < policy.early else value.widowhood)[i + 1 :]
        later = values[i + 1 :]
        for j in range(columns - i - 1):
            later[j] = dies_first + widowhood[j]
        for j in range(fill_refunds(policy, count, scratch, i, columns) if by_pairs else 0):
            due = refund_due(policy, i, j)
            if shortfalls[j] <= 0 or due >= count:
                continue
            if policy.minimum_by_instalments:
                last, trimmed = run_off(paid_in_full, count, shortfalls[j], due, last)
                values[j] += in_full[last] - in_full[due] + trimmed * discount[min(last, count - 1)]
            else:
                values[j] += shortfalls[j] * discount[due]
    return rows, columns


@inner
def fill_chances(policy: Record, line: Timeline, steps: Steps, i: int, chances: Floats) -> None:
    """The chance of each of the second life's deaths, together with the first's death i."""
    first, alive = dying(line.first_alive, i), line.second_alive
    if policy.dependent:
        widowed.fill_chances(policy, line, steps, i, first, chances)
        return
    chances[0], later, after = first * (1 - alive[0]), chances[1:], alive[1:]
    for j in range(len(later)):
        later[j] = first * (alive[j] - after[j])


@inner
def possible(policy: Record, alive: Floats, count: int) -> int:
    """How many times of death a life can have."""
    while count and not policy.dependent and alive[count - 1] == 0:
        count -= 1
    return count + 1


@inlined
def _add_in_turn(sums: FourSums, term: float) -> FourSums:
    """Four sums take turns, so that the processor need not wait for each addition."""
    return sums[1], sums[2], sums[3], sums[0] + term


@inner
def moments(values: Floats, chances: Floats) -> tuple[float, float]:
    """The mean and variance, measured from one outcome so that a certain value has none."""
    centre, means, squares = values[0], _NOTHING, _NOTHING
    for at in range(len(values)):
        gap = values[at] - centre
        means = _add_in_turn(means, chances[at] * gap)
        squares = _add_in_turn(squares, chances[at] * gap * gap)
    mean = sum(means)
    return centre + mean, sum(squares) - mean * mean


@inner
def weighted_sum(values: Floats, chances: Floats) -> float:
    sums = _NOTHING
    for at in range(len(chances)):
        sums = _add_in_turn(sums, values[at] * chances[at])
    return sum(sums)


@inner
def at_most(values: Floats, chances: Floats, limit: float) -> float:
    sums = _NOTHING
    for at in range(len(values)):
        sums = _add_in_turn(sums, chances[at] * (values[at] <= limit))
    return sum(sums)


@inner
def greatest_within(values: Floats, limit: float) -> float:
    greatest = 0.0
    for value in values:
        if greatest < value <= limit:
            greatest = value
    return greatest


@inlined
def last_within(rising: Floats, count: int, limit: float, guess: int) -> int:
    """The last place whose value is at most the limit, or 0. Successive answers are close."""
    while guess > 0 and rising[np.uint64(guess)] > limit:
        guess -= 1
    while guess < count and rising[np.uint64(guess + 1)] <= limit:
        guess += 1
    return guess
