"""What a policy pays for each pair of times of death."""

from dewitt.transforms.assumptions.arithmetic import Floats

from .arrays import (
    BOTH,
    DEATH_SECOND_ALIVE,
    DEATH_SECOND_DEAD,
    DISCOUNT,
    FIRST_DIES_FIRST,
    FIRST_DIES_LAST,
    FIRST_ONLY,
    IN_FULL,
    INSTALMENT,
    NEITHER,
    PAID,
    SECOND_AFTER_EARLY,
    SECOND_DIES_FIRST,
    SECOND_DIES_LAST,
    SECOND_DIES_LAST_EARLY,
    SECOND_ONLY,
    SPAN_END,
    SURVIVAL,
    VALUE,
)
from .compiled import Record, inlined, inner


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
