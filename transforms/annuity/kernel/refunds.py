"""Making up a `Minimum`. What is left depends on both deaths, so those pairs are listed."""

from .compiled import Record, inlined, inner, unsigned
from .outcomes import add_up, outcome
from .rows import last_within
from .survival import dying
from .timeline import date_of


@inlined
def lapses_before(policy: Record, timeline: Record) -> int:
    """There is no refund if the first life dies at an earlier date than this."""
    return int(timeline.early) if policy.minimum_from_start else 0


@inlined
def first_refund(policy: Record, timeline: Record) -> int:
    """Instalments of a refund wait for the start."""
    return date_of(policy, policy.first_pay_date, timeline) if policy.minimum_by_instalments else 0


@inner
def fill_outcomes(policy: Record, choice: Record) -> None:
    """A refund on the first life's death is a sum on death while the second lives, since what has
    been paid is then known."""
    timeline, paid = choice.timeline, choice.paid
    if policy.minimum_total > 0:
        add_up(timeline, False, paid)
        if policy.minimum_on_first_life:
            for at in range(lapses_before(policy, timeline), timeline.count):
                left = policy.minimum_total - outcome(paid, timeline.early, at, at)
                timeline.on_death_second_alive[at] += max(left, 0.0)
    add_up(timeline, True, choice.value)


@inner
def list_refunds(policy: Record, choice: Record, refunds: Record, listed: int) -> int:
    """Add the pairs that leave a refund to those `listed`. This needs the steps."""
    if policy.minimum_total > 0:
        listed = _as_last_to_die(policy, choice, True, refunds, listed)
        if not policy.minimum_on_first_life:
            listed = _as_last_to_die(policy, choice, False, refunds, listed)
    return listed


@inner
def _as_last_to_die(
    policy: Record, choice: Record, is_first: bool, refunds: Record, listed: int
) -> int:
    """The pairs in which one life is the last to die. The first is, if both die at one date."""
    timeline, lives = choice.timeline, choice.lives
    life, other = (lives.first, lives.second) if is_first else (lives.second, lives.first)
    first_due, lapsed = first_refund(policy, timeline), lapses_before(policy, timeline)
    # If the other is dead already, or its death changes nothing, one pair serves for all its dates.
    merged = is_first
    for number in range(timeline.span_count):
        merged &= timeline.spans[number].both == timeline.spans[number].first_only
    merged |= other.alive[0] == 0
    # The chance that the other died at each date, and that this life lives on.
    waiting = choice.scratch
    for at in range(timeline.count):
        due, before, newest = max(at, first_due), listed, unsigned(0 if merged else at)
        # Compiled code checks no bounds of its own.
        if listed + newest >= len(refunds):
            raise ValueError("There is no room to list a policy's refunds.")
        waiting[at], step = 0.0, life.step[at]
        for death in range(newest + 1):
            chance, waiting[death] = waiting[death] * (1 - step), waiting[death] * step
            if death == newest and is_first:
                chance += dying(other.alive, at) * dying(life.alive, at)
            i, j = (unsigned(at), unsigned(death)) if is_first else (unsigned(death), unsigned(at))
            left = policy.minimum_total - outcome(choice.paid, timeline.early, i, j)
            if left > 0 and due < timeline.count and i >= lapsed:
                refund, listed = refunds[unsigned(listed)], listed + 1
                refund.chance, refund.amount, refund.due = chance, left, due
                refund.without_refund = outcome(choice.value, timeline.early, i, j)
        waiting[newest] += dying(other.alive, at) * life.alive[at]
        is_used_up = listed == before and at >= lapsed
        may_be_alive = life.alive[at] > 0 or (lives.dependent and life.if_widowed[at] > 0)
        if is_used_up or not may_be_alive:
            break
    return listed


@inlined
def run_off(choice: Record, left: float, due: int, guess: int) -> tuple[int, float]:
    """Instalments in full from `due` use up what is left: the date of the last, and its amount."""
    in_full, count = choice.paid.in_full, choice.timeline.count
    limit = in_full[due] + left
    last = last_within(in_full, count, limit, guess)
    return last, limit - in_full[last] if last < count else 0.0


@inlined
def refund_value(
    policy: Record, choice: Record, left: float, due: int, guess: int
) -> tuple[float, int]:
    """With the date of any last instalment, which is a close `guess` for the next pair's."""
    timeline, in_full = choice.timeline, choice.value.in_full
    if not policy.minimum_by_instalments:
        return left * timeline.discount[unsigned(due)], guess
    last, trimmed = run_off(choice, left, due, guess)
    discount = timeline.discount[min(last, timeline.count - 1)]
    return in_full[last] - in_full[due] + trimmed * discount, last
