"""What a policy is expected to pay on each of its dates, and what that is worth."""

import math

from .compiled import Record, inlined, inner, unsigned
from .refunds import list_refunds, run_off
from .rows import clear, total
from .survival import dying, fill_steps
from .timeline import date_of


@inner
def _fill_alone(timeline: Record, lives: Record) -> None:
    """Of dependent lives: those left alone before who have lasted, and those just widowed."""
    first, second = lives.first, lives.second
    first_alone = second_alone = second_alone_early = 0.0
    for at in range(timeline.count):
        first_alone = first_alone * first.step[at] + dying(second.alive, at) * first.alive[at]
        second_alone *= second.step[at]
        second_alone_early *= second.step[at]
        widowed = dying(first.alive, at) * second.alive[at]
        if at < timeline.early:
            second_alone_early += widowed
        else:
            second_alone += widowed
        first.alone[at], second.alone[at] = first_alone, second_alone
        lives.second_alone_early[at] = second_alone_early


@inner
def expect(policy: Record, choice: Record, refunds: Record) -> None:
    """Fill `choice.expected`, but for its values. A refund needs the outcomes first."""
    timeline, lives, expected = choice.timeline, choice.lives, choice.expected
    if lives.dependent or policy.minimum_total > 0:
        fill_steps(timeline.count, lives)
    if lives.dependent:
        _fill_alone(timeline, lives)
    start = min(int(timeline.early), int(timeline.count)) - 1
    reached = first_alive(lives, start, lives.dependent) if start >= 0 else 1.0
    for number in range(timeline.span_count):
        if lives.dependent:
            _shares_of_dependent(timeline.spans[number], lives, reached, expected)
        else:
            _shares(timeline.spans[number], timeline.early, lives, reached, expected)
    if timeline.has_sums:
        _expect_sums(timeline, lives, expected)
    if policy.minimum_total > 0:
        _expect_refunds(policy, choice, refunds[: list_refunds(policy, choice, refunds, 0)])


@inlined
def first_alive(lives: Record, at: int, dependent: bool) -> float:
    """Whether or not the second is."""
    first = lives.first.alive[at]
    return float(first * lives.second.alive[at] + lives.first.alone[at] if dependent else first)


@inner
def _shares(span: Record, early: int, lives: Record, reached: float, expected: Record) -> None:
    """All who have `reached` the start have the share of `neither`. Each life adds to that."""
    certain, to_first = span.neither * reached, span.first_only - span.neither
    while_both, to_survivor = span.both - span.first_only, span.second_only - span.neither
    after_early_death = span.second_after_early_death
    start = min(max(unsigned(early), span.begin), span.end)
    for at in range(span.begin, start):
        first, second = lives.first.alive[at], lives.second.alive[at]
        to_second = while_both * first + after_early_death * (1 - first)
        expected.share[at] = certain + to_first * first + to_second * second
    if_died_early = after_early_death * (1 - reached)
    for at in range(start, span.end):
        first, second = lives.first.alive[at], lives.second.alive[at]
        to_second = while_both * first + to_survivor * (reached - first) + if_died_early
        expected.share[at] = certain + to_first * first + to_second * second


@inner
def _shares_of_dependent(span: Record, lives: Record, reached: float, expected: Record) -> None:
    for at in range(span.begin, span.end):
        expected.share[at] = (
            span.neither * reached
            + (span.both - span.neither) * lives.first.alive[at] * lives.second.alive[at]
            + (span.first_only - span.neither) * lives.first.alone[at]
            + (span.second_only - span.neither) * lives.second.alone[at]
            + span.second_after_early_death * lives.second_alone_early[at]
        )


@inner
def present_value(timeline: Record, expected: Record) -> float:
    """Of what `expect` gave. Each date's is left in `expected.value`."""
    for at in range(timeline.count):
        expected.value[at] = timeline.instalment[at] * expected.share[at] * timeline.discount[at]
    if timeline.has_sums:
        for at in range(timeline.count):
            sums = expected.on_death[at] + expected.on_survival[at]
            expected.value[at] += sums * timeline.discount[at]
    return total(expected.value, timeline.count)


@inner
def _expect_sums(timeline: Record, lives: Record, expected: Record) -> None:
    alive_before, dependent = 1.0, lives.dependent
    for at in range(timeline.count):
        alive = first_alive(lives, at, dependent)
        leaves_second = dying(lives.first.alive, at) * lives.second.alive[at]
        leaves_nobody = alive_before - alive - leaves_second
        expected.on_death[at] = (
            leaves_second * timeline.on_death_second_alive[at]
            + leaves_nobody * timeline.on_death_second_dead[at]
        )
        expected.on_survival[at] = alive * timeline.on_survival[at]
        alive_before = alive


@inner
def _expect_refunds(policy: Record, choice: Record, refunds: Record) -> None:
    timeline, expected = choice.timeline, choice.expected
    if not policy.minimum_by_instalments:
        for pair in range(len(refunds)):
            refund = refunds[pair]
            expected.on_death[refund.due] += refund.chance * refund.amount
        return
    # The change, on each date, in the chance that a refund's instalments are running in full.
    change, last, latest = choice.scratch, 0, 0
    end = date_of(policy, policy.until, timeline) if policy.until < math.inf else timeline.count
    clear(change, 0, timeline.count + 1)
    for pair in range(len(refunds)):
        refund = refunds[pair]
        last, trimmed = run_off(choice, refund.amount, refund.due, last)
        change[refund.due] += refund.chance
        change[last] -= refund.chance
        latest = max(latest, last)
        if trimmed > 0 and last < end:
            expected.share[last] += refund.chance * trimmed / timeline.instalment[last]
    # What is left after the latest is rounding error, which a century of increases would magnify.
    running = 0.0
    for at in range(unsigned(min(end, latest))):
        running += change[at]
        expected.share[at] += running
