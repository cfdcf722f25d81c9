"""What a policy pays for each pair of times of death, and its mean and variance."""

from .compiled import Batch, Floats, Outcomes, Record, Scratch, Timeline, inner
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


@inner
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
    """The mean and variance, in one pass.

    On each side of i = j the outcome is a(i) + b(j), and the lives are independent. So at each
    moment k, the terms in which k is the later death need only running sums over the earlier one.
    """
    reaches = line.first_alive[min(policy.early, count + 1) - 1] if policy.early else 1.0
    # Measuring from the certain part keeps the variance's digits.
    centre = reaches * outcomes.dies_last[min(policy.early, count)] if reaches > 0.5 else 0.0
    mean = square = together = together_square = widowed_value = 0.0
    first_before = second_before = 1.0
    firsts, seconds, widowhood = line.first_alive, line.second_alive, outcomes.widowhood
    dies_last, dies_first, with_first = outcomes.dies_last, outcomes.dies_first, outcomes.together
    early, early_value, by_second = (
        min(policy.early, count + 1),
        0.0,
        not policy.same_if_second_dies,
    )
    for at in range(count + 1):
        first_dies, second_dies = first_before - firsts[at], second_before - seconds[at]
        # The second life dies now, the first having died before.
        if early:
            gain, widowed = outcomes.early_widowhood[at], 1 - max(first_before, reaches)
            mean += second_dies * gain * widowed
            square += second_dies * gain * (widowed * gain + 2 * early_value)
        gain, widowed = widowhood[at], max(reaches - first_before, 0.0)
        first_before, second_before = firsts[at], seconds[at]
        # The first life dies now.
        last, first = dies_last[at] - centre, dies_first[at] - centre
        if_last, if_first = (1 - second_before) * last, second_before * first
        if by_second:
            together += second_dies * with_first[at]
            together_square += second_dies * with_first[at] * with_first[at]
            mean += first_dies * together
            square += first_dies * (2 * last * together + together_square)
        mean += second_dies * gain * widowed + first_dies * (if_last + if_first)
        square += second_dies * gain * (widowed * gain + 2 * widowed_value) + first_dies * (
            if_last * last + if_first * first
        )
        if at < early:
            early_value += first_dies * first
        else:
            widowed_value += first_dies * first
    return centre + mean, square - mean * mean
