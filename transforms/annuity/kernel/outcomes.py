"""What a policy pays for each pair of times of death, and its mean and variance."""

import numpy as np

from .compiled import Batch, Floats, Outcomes, Record, Scratch, Timeline, inlined, inner
from .enumeration import dying
from .states import fill_steps


@inner
def add_up(batch: Batch, row: int, count: int, scratch: Scratch) -> bool:
    """Fill the outcomes, and any steps that they need.

    Returns whether they still lack a refund that depends on both deaths.
    """
    policy, line, paid = batch.policies[row], scratch.line, scratch.paid
    by_pairs = False
    if policy.dependent:
        fill_steps(policy, line, count, scratch.steps)
    if policy.minimum_total > 0:
        _running_sums(policy, batch.streams[row], count, line, False, paid)
        by_pairs = not policy.minimum_on_first_life or not policy.same_if_second_dies
        for at in range(0 if by_pairs else count):
            shortfall = max(0.0, policy.minimum_total - paid.dies_last[at])
            line.sum_if_second_alive[at] += shortfall
            line.sum_if_second_dead[at] += shortfall
    value = scratch.value
    _running_sums(policy, batch.streams[row], count, line, True, value)
    for at in range(count if policy.on_death else 0):
        value.dies_first[at] += line.discount[at] * line.sum_if_second_alive[at]
        value.dies_last[at] += line.discount[at] * line.sum_if_second_dead[at]
    return by_pairs


@inner
def _running_sums(
    policy: Record, streams: Record, count: int, line: Timeline, discounted: bool, out: Outcomes
) -> None:
    """Everyone has what is paid to `neither`. Each life adds to that for as long as it lasts."""
    in_full, instalment, discount, total = out.in_full[1:], line.instalment, line.discount, 0.0
    for at in range(count):
        total += instalment[at] * (discount[at] if discounted else 1.0)
        in_full[at] = total
    out.in_full[0] = out.together[0] = out.widowhood[0] = out.early_widowhood[0] = 0.0
    begin, certain = 0, 0.0
    for number in range(len(streams)):
        end = line.stream_ends[number]
        begin, certain = (
            end,
            certain + streams[number].neither * (out.in_full[end] - out.in_full[begin]),
        )
    begin, out.dies_last[0], out.dies_first[0] = 0, certain, certain
    for number in range(len(streams)):
        stream, end = streams[number], line.stream_ends[number]
        _extend(out.dies_last, stream.first_only - stream.neither, out.in_full, begin, end)
        _extend(out.dies_first, stream.both - stream.second_only, out.in_full, begin, end)
        _extend(out.together, stream.both - stream.first_only, out.in_full, begin, end)
        _extend(out.widowhood, stream.second_only - stream.neither, out.in_full, begin, end)
        if policy.early:
            _extend(out.early_widowhood, stream.second_after_early_death, out.in_full, begin, end)
        begin = end
    for at in range(min(policy.early, count + 1)):
        out.dies_last[at] -= certain
        out.dies_first[at] -= certain
        out.dies_first[at] += out.widowhood[at] - out.early_widowhood[at]


@inlined
def _extend(sums: Floats, share: float, in_full: Floats, begin: int, end: int) -> None:
    so_far, before, own, whole = (
        sums[begin],
        in_full[begin],
        sums[begin + 1 :],
        in_full[begin + 1 :],
    )
    for at in range(end - begin):
        own[at] = so_far + share * (whole[at] - before)


@inner
def moments(policy: Record, count: int, line: Timeline, outcomes: Outcomes) -> tuple[float, float]:
    """The mean and variance. Whichever life dies first, the outcome is a sum of a term for each."""
    firsts, seconds = line.first_alive[: count + 1], line.second_alive[: count + 1]
    early = min(policy.early, count + 1)
    reaches = firsts[early - 1] if early else 1.0
    # Measuring from the certain part keeps the variance's digits.
    centre = reaches * outcomes.dies_last[min(early, count)] if reaches > 0.5 else 0.0
    mean, square = _first_death(firsts, seconds, outcomes.dies_first, outcomes.dies_last, centre)
    for begin, end, widowhood in (
        (0, early, outcomes.early_widowhood),
        (early, count + 1, outcomes.widowhood),
    ):
        own = _later_death(firsts, outcomes.dies_first, centre, begin, end, seconds, widowhood)
        mean, square = mean + own[0], square + own[1]
    if not policy.same_if_second_dies:
        own = _earlier_death(firsts, outcomes.dies_last, centre, seconds, outcomes.together)
        mean, square = mean + own[0], square + own[1]
    return centre + mean, square - mean * mean


@inner
def _first_death(
    firsts: Floats, seconds: Floats, dies_first: Floats, dies_last: Floats, centre: float
) -> tuple[float, float]:
    """The first two moments of the first life's term."""
    mean = square = 0.0
    for at in range(len(firsts)):
        first, last, dies = dies_first[at] - centre, dies_last[at] - centre, dying(firsts, at)
        if_first, if_last = seconds[at] * first, (1 - seconds[at]) * last
        mean += dies * (if_first + if_last)
        square += dies * (if_first * first + if_last * last)
    return mean, square


@inner
def _later_death(
    firsts: Floats,
    dies_first: Floats,
    centre: float,
    begin: int,
    end: int,
    seconds: Floats,
    widowhood: Floats,
) -> tuple[float, float]:
    """What the second life adds to them by outliving a first death between two moments."""
    mean = square = first_term = 0.0
    if end <= begin:
        return mean, square
    reaches = before = firsts[begin - 1] if begin else 1.0
    for moment in range(begin, len(seconds) - 1):
        at, later = np.uint64(moment), np.uint64(moment + 1)
        if moment < end:
            first_term += (before - firsts[at]) * (dies_first[at] - centre)
            before = firsts[at]
        gain = (seconds[at] - seconds[later]) * widowhood[later]
        mean += gain * (reaches - before)
        square += gain * ((reaches - before) * widowhood[later] + 2 * first_term)
    return mean, square


@inner
def _earlier_death(
    firsts: Floats, dies_last: Floats, centre: float, seconds: Floats, together: Floats
) -> tuple[float, float]:
    """What it adds by dying no later than the first."""
    mean = square = second_term = second_square = 0.0
    for at in range(len(firsts)):
        gain, dies = dying(seconds, at) * together[at], dying(firsts, at)
        second_term, second_square = second_term + gain, second_square + gain * together[at]
        mean += dies * second_term
        square += dies * (2 * (dies_last[at] - centre) * second_term + second_square)
    return mean, square
