"""The compiled loop that lists each choice's present values and their chances."""

from dewitt.transforms.assumptions.arithmetic import Floats, Integers

from .amounts import fill_amounts
from .compiled import Record, compiled, inner
from .outcomes import outcome
from .records import Amounts, Book, Interest, Mortality
from .refunds import fill_outcomes, first_refund, lapses_before, refund_value
from .survival import dying, fill_steps, fill_survival, roles_of, survival_of
from .timeline import WHOLE_PIECE, lay_out


@compiled
def list_outcomes(
    book: Book,
    amounts: Amounts,
    interest: Interest,
    mortality: Mortality,
    most: Integers,
    choices: Record,
    values: Floats,
    chances: Floats,
    shapes: Integers,
) -> None:
    """By time of death of the first life and then of the second, end to end. Two lives' times are
    merged to about the row's `most`."""
    choice, listed = choices[0], 0
    timeline, lives = choice.timeline, choice.lives
    for row in range(len(most)):
        policy = book.policies[row]
        lay_out(book, row, interest, mortality, 2, WHOLE_PIECE, choice)
        fill_survival(book.lives[row], mortality, 0, timeline, lives)
        fill_amounts(book, row, amounts, 0, timeline)
        fill_outcomes(policy, choice)
        has_first, has_second = lives.first.alive[0] > 0, lives.second.alive[0] > 0
        stride = timeline.count // most[row] + 1 if has_first and has_second else 1
        # An odd number of dates has a middle one.
        blocks = _merge_deaths(choice, stride + 1 - stride % 2)
        fill_steps(blocks - 1, lives)
        height, width = blocks if has_first else 1, blocks if has_second else 1
        shapes[row, 0], shapes[row, 1] = height, width
        _fill_chances(lives, height, width, chances[listed:])
        guess = 0
        for first_block in range(height):
            for second_block in range(width):
                i, j = int(choice.scratch[first_block]), int(choice.scratch[second_block])
                value = outcome(choice.value, timeline.early, i, j)
                if policy.minimum_total > 0 and (j <= i or not policy.minimum_on_first_life):
                    left = policy.minimum_total - outcome(choice.paid, timeline.early, i, j)
                    due = max(i, j, first_refund(policy, timeline))
                    if left > 0 and due < timeline.count and i >= lapses_before(policy, timeline):
                        refund, guess = refund_value(policy, choice, left, due, guess)
                        value += refund
                values[listed] = value
                listed += 1


@inner
def _merge_deaths(choice: Record, stride: int) -> int:
    """Leave survival only for the ends of blocks of times of death, which never straddle the start.
    The first time and the last are blocks of their own. `scratch` gets their middles."""
    count, early = int(choice.timeline.count), int(choice.timeline.early)
    begin = blocks = 0
    while begin <= count:
        end = min(begin + stride, count) if 0 < begin < count else begin + 1
        if begin < early:
            end = min(end, early)
        for role in range(roles_of(choice.lives)):
            alive = survival_of(choice.lives, role)
            alive[blocks] = alive[end - 1]
        choice.scratch[blocks] = (begin + end - 1) // 2
        begin, blocks = end, blocks + 1
    return blocks


@inner
def _fill_chances(lives: Record, height: int, width: int, chances: Floats) -> None:
    """A first death, on the usual tables, times the survivor's."""
    first, second = lives.first, lives.second
    for at in range(min(height, width)):
        first_dies, second_dies = dying(first.alive, at), dying(second.alive, at)
        chances[at * width + at] = first_dies * second_dies
        alone = second_dies * first.alive[at]
        for i in range(at + 1, height):
            chances[i * width + at] = alone * (1 - first.step[i])
            alone *= first.step[i]
        alone = first_dies * second.alive[at]
        for j in range(at + 1, width):
            chances[at * width + j] = alone * (1 - second.step[j])
            alone *= second.step[j]
