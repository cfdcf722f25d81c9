"""The first two moments of the present value about a centre.

Whichever life dies first, the outcome is a term for that death plus a term for the survivor's. So
one pass along the dates will do for each.
"""

from dewitt.transforms.assumptions.arithmetic import Floats

from .compiled import Record, inner, unsigned
from .refunds import list_refunds, refund_value
from .survival import fill_steps


@inner
def moments(
    policy: Record, choice: Record, centre: float, refunds: Record, listed: int
) -> tuple[float, float, int]:
    """Any refunds are added to those `listed`, as present values with the choice's weight."""
    if choice.lives.dependent or policy.minimum_total > 0:
        fill_steps(choice.timeline.count, choice.lives)
    mean, square = _without_refunds(choice, centre)
    end, guess = list_refunds(policy, choice, refunds, listed), 0
    for pair in range(listed, end):
        refund = refunds[unsigned(pair)]
        refund.amount, guess = refund_value(policy, choice, refund.amount, refund.due, guess)
        expected = refund.chance * refund.amount
        mean += expected
        square += expected * (refund.amount + 2 * (refund.without_refund - centre))
        refund.chance *= policy.weight
    return mean, square, end


@inner
def _without_refunds(choice: Record, centre: float) -> tuple[float, float]:
    lives, value, count = choice.lives, choice.value, choice.timeline.count
    first, second, early = lives.first, lives.second, min(choice.timeline.early, count + 1)
    if not lives.dependent and value.second_dies_first[count] == 0:
        mean, square = _of_first_life(choice, centre)
    else:
        mean, square = _of_first_death(choice, centre)
        terms = value.second_dies_first, value.first_dies_last
        more = _of_survivor(choice, first, second, terms, centre, 0, count + 1)
        mean, square = mean + more[0], square + more[1]
    if second.alive[0] > 0 and early > 0:
        terms = value.first_dies_first, value.second_dies_last_early
        more = _of_survivor(choice, second, first, terms, centre, 0, early)
        mean, square = mean + more[0], square + more[1]
    if second.alive[0] > 0:
        terms = value.first_dies_first, value.second_dies_last
        more = _of_survivor(choice, second, first, terms, centre, early, count + 1)
        mean, square = mean + more[0], square + more[1]
    return mean, square


@inner
def _of_first_life(choice: Record, centre: float) -> tuple[float, float]:
    """The first life's term, in the usual case that the second's death changes nothing for it."""
    first, second, value = choice.lives.first, choice.lives.second, choice.value
    mean, square, alive_before = 0.0, 0.0, 1.0
    for at in range(choice.timeline.count + 1):
        dies, alive_before = alive_before - first.alive[at], first.alive[at]
        if_last, if_first = value.first_dies_last[at] - centre, value.first_dies_first[at] - centre
        as_last, as_first = (1 - second.alive[at]) * if_last, second.alive[at] * if_first
        mean += dies * (as_last + as_first)
        square += dies * (as_last * if_last + as_first * if_first)
    return mean, square


@inner
def _of_first_death(choice: Record, centre: float) -> tuple[float, float]:
    """The term of whichever life dies first, or the whole outcome if both die at one date."""
    first, second, value = choice.lives.first, choice.lives.second, choice.value
    mean, square, first_before, second_before = 0.0, 0.0, 1.0, 1.0
    for at in range(choice.timeline.count + 1):
        first_dies, second_dies = first_before - first.alive[at], second_before - second.alive[at]
        first_before, second_before = first.alive[at], second.alive[at]
        if_first, if_second = (
            value.first_dies_first[at] - centre,
            value.second_dies_first[at] - centre,
        )
        if_both = value.first_dies_last[at] + if_second
        both = first_dies * second_dies * if_both
        first_only = first_dies * second.alive[at] * if_first
        second_only = second_dies * first.alive[at] * if_second
        mean += both + first_only + second_only
        square += both * if_both + first_only * if_first + second_only * if_second
    return mean, square


@inner
def _of_survivor(
    choice: Record,
    survivor: Record,
    other: Record,
    terms: tuple[Floats, Floats],
    centre: float,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """What a survivor adds, if the other dies between two dates. `terms` has the other's term, and
    then the survivor's."""
    (earlier, later), dependent = terms, choice.lives.dependent
    # Of a death so far: its `chance`, and that times its `term`. Of independent lives, the
    # survivor's own chance can be left until its death.
    mean = square = chance = term = 0.0
    alive_before = other.alive[begin - 1] if begin else 1.0
    for at in range(unsigned(begin), choice.timeline.count):
        if at < end:
            widowed, alive_before = alive_before - other.alive[at], other.alive[at]
            if dependent:
                widowed *= survivor.alive[at]
            chance, term = chance + widowed, term + widowed * (earlier[at] - centre)
        step = survivor.step[at + 1]
        dies = 1 - step if dependent else survivor.alive[at] - survivor.alive[at + 1]
        gain = dies * later[at + 1]
        mean += gain * chance
        square += gain * (chance * later[at + 1] + 2 * term)
        if dependent:
            chance, term = chance * step, term * step
    return mean, square
