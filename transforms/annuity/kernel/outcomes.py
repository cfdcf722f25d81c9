"""What a policy pays for each pair of times of death."""

from dewitt.transforms.assumptions.arithmetic import Floats

from .compiled import Record, inlined, inner


@inner
def _add_span(sums: Floats, in_full: Floats, span: Record, share: float) -> None:
    """Carry running sums through a span, in which they grow by a share of each instalment."""
    so_far, before = sums[span.begin], in_full[span.begin]
    for at in range(span.begin, span.end):
        sums[at + 1] = so_far + share * (in_full[at + 1] - before)


@inner
def add_up(timeline: Record, discounted: bool, outcomes: Record) -> None:
    """The present values; or else the instalments as they are paid, with no lump sums.

    Everyone has what is paid to `neither`. Each life adds to that for as long as it lasts.
    """
    count, in_full, running = timeline.count, outcomes.in_full, 0.0
    last, first = outcomes.first_dies_last, outcomes.first_dies_first
    second, second_early = outcomes.second_dies_last, outcomes.second_dies_last_early
    in_full[0] = certain = 0.0
    for at in range(count):
        running += timeline.instalment[at] * (timeline.discount[at] if discounted else 1.0)
        in_full[at + 1] = running
    for number in range(timeline.span_count):
        span = timeline.spans[number]
        certain += span.neither * (in_full[span.end] - in_full[span.begin])
    last[0] = first[0] = certain
    outcomes.second_dies_first[0] = second[0] = second_early[0] = 0.0
    for number in range(timeline.span_count):
        span = timeline.spans[number]
        _add_span(last, in_full, span, span.first_only - span.neither)
        _add_span(outcomes.second_dies_first, in_full, span, span.both - span.first_only)
        _add_span(first, in_full, span, span.both - span.second_only)
        _add_span(second, in_full, span, span.second_only - span.neither)
        if timeline.early:
            _add_span(second_early, in_full, span, span.second_after_early_death)
    # A death before the start forfeits what is certain.
    for at in range(min(timeline.early, count + 1)):
        last[at] -= certain
        first[at] += second[at] - second_early[at] - certain
    if timeline.has_sums and discounted:
        survived = 0.0
        for at in range(count):
            discount = timeline.discount[at]
            first[at] += survived + discount * timeline.on_death_second_alive[at]
            last[at] += survived + discount * timeline.on_death_second_dead[at]
            survived += discount * timeline.on_survival[at]
        first[count] += survived
        last[count] += survived


@inlined
def outcome(outcomes: Record, early: int, i: int, j: int) -> float:
    """If the first life dies at i and the second at j, without any refund."""
    if j <= i:
        return float(outcomes.first_dies_last[i] + outcomes.second_dies_first[j])
    later = outcomes.second_dies_last_early if i < early else outcomes.second_dies_last
    return float(outcomes.first_dies_first[i] + later[j])
