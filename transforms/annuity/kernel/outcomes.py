"""What a policy pays for each pair of times of death, and its mean and variance."""

import numpy as np

from .arrays import (
    BOTH,
    DEATH_SECOND_ALIVE,
    DEATH_SECOND_DEAD,
    DISCOUNT,
    FIRST_ALIVE,
    FIRST_DIES_FIRST,
    FIRST_DIES_LAST,
    FIRST_ONLY,
    FIRST_STEP,
    IN_FULL,
    INSTALMENT,
    NEITHER,
    PAID,
    SECOND_AFTER_EARLY,
    SECOND_ALIVE,
    SECOND_DIES_FIRST,
    SECOND_DIES_LAST,
    SECOND_DIES_LAST_EARLY,
    SECOND_ONLY,
    SECOND_STEP,
    SPAN_END,
    SURVIVAL,
    VALUE,
)
from .compiled import Floats, Record, inlined, inner
from .survival import dying

Three = tuple[float, float, float]


@inner
def add_up(policy: Record, line: Floats, discounted: bool) -> None:
    """Fill the rows from `VALUE`, or from `PAID`, which leave out lump sums.

    Everyone has what is paid to `neither`. Each life adds to that for as long as it lasts.
    """
    out, count = line[VALUE if discounted else PAID :], policy.count
    in_full, instalment, discount, total = out[IN_FULL, 1:], line[INSTALMENT], line[DISCOUNT], 0.0
    for at in range(count):
        total += instalment[at] * (discount[at] if discounted else 1.0)
        in_full[at] = total
    in_full, begin, certain = out[IN_FULL], 0, 0.0
    in_full[0] = out[SECOND_DIES_FIRST, 0] = out[SECOND_DIES_LAST, 0] = 0.0
    for span in range(policy.spans):
        end = int(line[SPAN_END, span])
        begin, certain = end, certain + line[NEITHER, span] * (in_full[end] - in_full[begin])
    out[FIRST_DIES_LAST, 0] = out[FIRST_DIES_FIRST, 0] = certain
    begin, out[SECOND_DIES_LAST_EARLY, 0] = 0, 0.0
    for span in range(policy.spans):
        end, both, neither = int(line[SPAN_END, span]), line[BOTH, span], line[NEITHER, span]
        first, second = line[FIRST_ONLY, span], line[SECOND_ONLY, span]
        shares = (
            first - neither,
            both - first,
            both - second,
            second - neither,
            line[SECOND_AFTER_EARLY, span],
        )
        for row in range(5 if policy.early else 4):
            so_far, before = out[row, begin], in_full[begin]
            sums, whole, share = out[row, begin + 1 :], in_full[begin + 1 :], shares[row]
            for at in range(end - begin):
                sums[at] = so_far + share * (whole[at] - before)
        begin = end
    last, first = out[FIRST_DIES_LAST], out[FIRST_DIES_FIRST]
    for at in range(min(policy.early, count + 1)):
        last[at] -= certain
        first[at] += out[SECOND_DIES_LAST, at] - out[SECOND_DIES_LAST_EARLY, at] - certain
    survived = 0.0
    for at in range(count if policy.has_sums and discounted else 0):
        first[at] += survived + discount[at] * line[DEATH_SECOND_ALIVE, at]
        last[at] += survived + discount[at] * line[DEATH_SECOND_DEAD, at]
        survived += discount[at] * line[SURVIVAL, at]
    first[count], last[count] = first[count] + survived, last[count] + survived


@inlined
def outcome(rows: Floats, early: int, i: int, j: int) -> float:
    """Without any refund. `rows` begins at `VALUE` or `PAID`."""
    if j <= i:
        return float(rows[FIRST_DIES_LAST, i] + rows[SECOND_DIES_FIRST, j])
    later = SECOND_DIES_LAST_EARLY if i < early else SECOND_DIES_LAST
    return float(rows[FIRST_DIES_FIRST, i] + rows[later, j])


@inlined
def _ending(state: Three, step: float, term: float) -> tuple[float, float]:
    """What a survivor's death adds to the first two moments."""
    chance, total, square = state
    whole = total + chance * term
    return (1 - step) * whole, (1 - step) * (square + term * (total + whole))


@inlined
def _carried(state: Three, step: float, chance: float, term: float) -> Three:
    """A survivor's chance, and two moments of the term that the other's death has fixed."""
    weighted = chance * term
    return state[0] * step + chance, state[1] * step + weighted, state[2] * step + weighted * term


@inner
def moments(policy: Record, line: Floats, centre: float) -> tuple[float, float]:
    """The first two moments about a centre, without any refund. This needs the steps.

    Whichever life dies first, the outcome is a sum of a term for each, so one pass will do.
    """
    firsts, seconds, value = line[FIRST_ALIVE], line[SECOND_ALIVE], line[VALUE:]
    first_left = second_left = early_left = (0.0, 0.0, 0.0)
    mean, square, first_before, second_before = 0.0, 0.0, 1.0, 1.0
    for date in range(policy.count + 1):
        at = np.uint64(date)
        first_dies, second_dies = first_before - firsts[at], second_before - seconds[at]
        first_before, second_before = firsts[at], seconds[at]
        first_step, second_step = line[FIRST_STEP, at], line[SECOND_STEP, at]
        last, joint = value[FIRST_DIES_LAST, at] - centre, value[SECOND_DIES_FIRST, at]
        one = _ending(first_left, first_step, last)
        two = _ending(second_left, second_step, value[SECOND_DIES_LAST, at])
        both = first_dies * second_dies * (last + joint)
        mean += one[0] + two[0] + both
        square += one[1] + two[1] + both * (last + joint)
        first_left = _carried(first_left, first_step, second_dies * first_before, joint)
        widowed, term = first_dies * second_before, value[FIRST_DIES_FIRST, at] - centre
        if policy.early:
            early = _ending(early_left, second_step, value[SECOND_DIES_LAST_EARLY, at])
            mean, square = mean + early[0], square + early[1]
            early_left = _carried(early_left, second_step, widowed * (date < policy.early), term)
            widowed *= date >= policy.early
        second_left = _carried(second_left, second_step, widowed, term)
    return mean, square


@inner
def moments_on_one_life(policy: Record, line: Floats, centre: float) -> tuple[float, float]:
    """The same, more quickly, for a first life alone."""
    mean = square = 0.0
    alive, values = line[FIRST_ALIVE], line[VALUE + FIRST_DIES_LAST]
    for at in range(policy.count + 1):
        weighted = dying(alive, at) * (values[at] - centre)
        mean, square = mean + weighted, square + weighted * (values[at] - centre)
    return mean, square
