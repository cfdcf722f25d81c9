"""Making up a `Minimum`. What is left depends on both deaths, so those pairs are listed."""

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats

from .arrays import (
    BOTH,
    CHANCE,
    DEATH_SECOND_ALIVE,
    DISCOUNT,
    DUE,
    FIRST_ALIVE,
    FIRST_DIES_FIRST,
    FIRST_DIES_LAST,
    FIRST_IF_WIDOWED,
    FIRST_ONLY,
    FIRST_STEP,
    IN_FULL,
    PAID,
    REFUND,
    SECOND_ALIVE,
    SECOND_DIES_FIRST,
    SECOND_DIES_LAST,
    SECOND_DIES_LAST_EARLY,
    VALUE,
    WITHOUT_REFUND,
    WORK,
)
from .compiled import Record, inlined, inner
from .outcomes import add_up
from .survival import dying
from .timeline import date_of


@inlined
def lapses_before(policy: Record) -> int:
    """There is no refund if the first life dies at an earlier date than this."""
    return int(policy.early) if policy.minimum_from_start else 0


@inner
def add_up_with_refund(policy: Record, line: Floats) -> None:
    """Fill the outcomes. A refund on the first life's death is a sum on death while the second
    lives, since what has been paid is then known."""
    if policy.minimum_total > 0:
        add_up(policy, line, False)
        for at in range(lapses_before(policy), policy.count if policy.minimum_on_first_life else 0):
            paid = line[PAID + FIRST_DIES_LAST, at] + line[PAID + SECOND_DIES_FIRST, at]
            line[DEATH_SECOND_ALIVE, at] += max(policy.minimum_total - paid, 0.0)
    add_up(policy, line, True)


@inner
def list_refunds(policy: Record, line: Floats, refunds: Floats, listed: int) -> int:
    """Add the pairs that leave a refund to those `listed`. This needs the steps."""
    if policy.minimum_total > 0:
        listed = _as_last_to_die(policy, line, 0, refunds, listed)
        if not policy.minimum_on_first_life:
            listed = _as_last_to_die(policy, line, 1, refunds, listed)
    return listed


@inner
def _as_last_to_die(policy: Record, line: Floats, life: int, refunds: Floats, listed: int) -> int:
    """`waiting` has the chance that the other died at each date, and that this life lives on."""
    waiting, paid, value = line[WORK], line[PAID:], line[VALUE:]
    alive, other, steps = (
        line[FIRST_ALIVE + life],
        line[SECOND_ALIVE - life],
        line[FIRST_STEP + life],
    )
    earlier, first_due = FIRST_DIES_FIRST if life else SECOND_DIES_FIRST, first_refund(policy, line)
    # If the other is dead already, or its death changes nothing, one pair serves for all its dates.
    merged = not life
    for span in range(policy.spans):
        merged &= line[BOTH, span] == line[FIRST_ONLY, span]
    merged |= not other[0]
    for at in range(policy.count):
        due, before, newest = max(at, first_due), listed, 0 if merged else at
        # Compiled code checks no bounds of its own.
        if listed + newest >= refunds.shape[1]:
            raise ValueError("There is no room to list a policy's refunds.")
        waiting[at], step = 0.0, steps[at]
        for death in range(newest + 1):
            chance, waiting[death] = waiting[death] * (1 - step), waiting[death] * step
            if death == newest and not life:
                chance += dying(other, at) * dying(alive, at)
            later = FIRST_DIES_LAST
            if life:
                later = SECOND_DIES_LAST_EARLY if death < policy.early else SECOND_DIES_LAST
            left = policy.minimum_total - paid[earlier, death] - paid[later, at]
            first_dies = death if life else at
            if left > 0 and due < policy.count and first_dies >= lapses_before(policy):
                column, listed = np.uint64(listed), listed + 1
                refunds[CHANCE, column], refunds[REFUND, column] = chance, left
                refunds[WITHOUT_REFUND, column] = value[earlier, death] + value[later, at]
                refunds[DUE, column] = due
        waiting[newest] += dying(other, at) * alive[at]
        is_used_up = listed == before and at >= lapses_before(policy)
        if is_used_up or not (
            alive[at] or (policy.dependent and line[FIRST_IF_WIDOWED + life, at])
        ):
            break
    return listed


@inlined
def first_refund(policy: Record, line: Floats) -> int:
    """Instalments of a refund wait for the start."""
    return date_of(policy, policy.first_pay_date, line) if policy.minimum_by_instalments else 0


@inlined
def run_off(in_full: Floats, count: int, left: float, due: int, last: int) -> tuple[int, float]:
    """Instalments in full from `due` use up what is left: the date of the last, and its amount.
    The search begins at an earlier answer, which is close."""
    limit = in_full[due] + left
    while last > 0 and in_full[np.uint64(last)] > limit:
        last -= 1
    while last < count and in_full[np.uint64(last + 1)] <= limit:
        last += 1
    return last, limit - in_full[last] if last < count else 0.0


@inlined
def refund_value(
    policy: Record, line: Floats, left: float, due: int, last: int
) -> tuple[float, int]:
    if not policy.minimum_by_instalments:
        return left * line[DISCOUNT, np.uint64(due)], last
    last, trimmed = run_off(line[PAID + IN_FULL], policy.count, left, due, last)
    in_full, discount = line[VALUE + IN_FULL], line[DISCOUNT, min(last, policy.count - 1)]
    return in_full[last] - in_full[due] + trimmed * discount, last
