"""The compiled loop for each policy's mean, variance and quantiles."""

from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats, Integers

from .amounts import fill_amounts
from .compiled import Record, compiled, inner
from .moments import moments
from .quantiles import ON_A_STATUS, find_shape, quantile
from .records import Amounts, Book, Interest, Mortality
from .refunds import fill_outcomes
from .survival import alive_at, fill_survival, life_table, survival_of
from .timeline import WHOLE_PIECE, lay_out

# How closely a quantile is bracketed, as a share of the EPV. It is exact where the present value
# depends on one time of death: that of an only life, or the first or the last of two.
PRECISION, IN_SERVICE, EXACT, NEARLY_EXACT = 8e-4, 4e-3, 1e-12, 1e-7
# The longest cell, in days, for those precisions where payment is continuous. A month is too large
# a part of a short term, which has finer cells.
CELL, FINE_CELL, FEWEST_CELLS = 30.0, 4.0, 400


@compiled
def figures(
    book: Book,
    amounts: Amounts,
    interest: Interest,
    mortality: Mortality,
    spans: Integers,
    levels: Floats,
    choices: Record,
    refunds: Record,
    out: Floats,
) -> None:
    """A row of `out` for each policy, whose choices lie between the two rows in its `spans`."""
    for number in range(len(spans)):
        first_row, policies = spans[number, 0], book.policies[spans[number, 0] : spans[number, 1]]
        is_continuous = policies[0].step == 1
        centre, mean, square, listed, has_two_lives = 0.0, 0.0, 0.0, 0, False
        for at in range(len(policies)):
            policy, choice, row = policies[at], choices[at], first_row + at
            spread = _variance_of_size(policy, book.ways)
            for cells, weight in ROMBERG:
                lay_out(book, row, interest, mortality, cells, WHOLE_PIECE, choice)
                fill_survival(book.lives[row], mortality, 0, choice.timeline, choice.lives)
                fill_amounts(book, row, amounts, 0, choice.timeline)
                fill_outcomes(policy, choice)
                if at == 0 and cells == 1:
                    centre = _centre(choice)
                first, second, listed = moments(policy, choice, centre, refunds, listed)
                if cells == 1:
                    second += spread * (second + centre * (2 * first + centre))
                weight = policy.weight * (weight if is_continuous else 1.0)
                mean, square = mean + weight * first, square + weight * second
                if not is_continuous:
                    break
            find_shape(choice)
            has_two_lives |= choice.lives.first.alive[0] > 0 and choice.lives.second.alive[0] > 0
        mean, variance = centre + mean, square - mean * mean
        out[number, 0], out[number, 1] = mean, variance
        if len(levels) == 0:
            continue
        ways = policies[0].end_way - policies[0].first_way
        is_on_a_status = len(policies) == 1 and choices[0].shape == ON_A_STATUS and listed == 0
        is_exact = ways <= 1 and (is_on_a_status or not (has_two_lives or is_continuous))
        precision = EXACT if is_exact else IN_SERVICE if ways > 0 else PRECISION
        if is_continuous:
            # The cells take up the rest of what is allowed.
            precision = NEARLY_EXACT if is_exact else PRECISION / 2
            for at in range(len(policies)):
                choice, row = choices[at], first_row + at
                cell = FINE_CELL if is_exact else _cell_for(choice.timeline)
                lay_out(book, row, interest, mortality, 1, cell, choice)
                fill_amounts(book, row, amounts, 0, choice.timeline)
                fill_outcomes(policies[at], choice)
                _fill_survival_at_edges(book.lives[row], mortality, choice)
        for at in range(len(levels)):
            mixture = policies, choices, book.ways, refunds[:listed]
            out[number, 2 + at] = quantile(*mixture, levels[at], mean, variance, precision * mean)


@inner
def _variance_of_size(policy: Record, ways: Record) -> float:
    """Among a choice's ways out of service. Its value is in proportion to its size."""
    variance = 0.0
    for way in range(policy.first_way, policy.end_way):
        variance += ways[way].share * (ways[way].size - 1) ** 2
    return variance


@inner
def _centre(choice: Record) -> float:
    """What is certain once the start is reached, if that is likely. Measuring from there keeps the
    variance's digits."""
    start = min(int(choice.timeline.early), int(choice.timeline.count))
    is_likely = choice.lives.first.alive[max(start - 1, 0)] > 0.5
    return float(choice.value.first_dies_last[start]) if is_likely else 0.0


@inner
def _cell_for(timeline: Record) -> float:
    days = timeline.time[timeline.count - 1] - timeline.time[0]
    return float(min(max(days / FEWEST_CELLS, FINE_CELL), CELL))


@inner
def _fill_survival_at_edges(people: Record, mortality: Mortality, choice: Record) -> None:
    time, length, count = choice.timeline.time, choice.timeline.length, choice.timeline.count
    for role in range(2):
        life, alive = people[role], survival_of(choice.lives, role)
        table = life_table(mortality, 0, role, life.cohort)
        for at in range(count):
            alive[at] = alive_at(life, table, time[at] - length[at] / 2)
        alive[count] = alive_at(life, table, time[count - 1] + length[count - 1] / 2)
