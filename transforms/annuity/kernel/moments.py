"""The first two moments of the outcomes about a centre, without any refund.

Whichever life dies first, the outcome is a sum of a term for each, so one pass will do.
"""

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats

from .arrays import (
    FIRST_ALIVE,
    FIRST_DIES_FIRST,
    FIRST_DIES_LAST,
    FIRST_STEP,
    SECOND_ALIVE,
    SECOND_DIES_FIRST,
    SECOND_DIES_LAST,
    SECOND_DIES_LAST_EARLY,
    VALUE,
)
from .compiled import Record, inner


@inner
def moments(policy: Record, line: Floats, centre: float) -> tuple[float, float]:
    """This needs the steps, if the lives are dependent."""
    end, value = policy.count + 1, line[VALUE:]
    firsts, seconds, early = (
        line[FIRST_ALIVE, :end],
        line[SECOND_ALIVE, :end],
        min(policy.early, end),
    )
    last, first, joint = value[FIRST_DIES_LAST], value[FIRST_DIES_FIRST], value[SECOND_DIES_FIRST]
    mean, square, before = 0.0, 0.0, 1.0
    if not policy.dependent and not joint[policy.count]:
        # The usual case: the second life's death changes nothing while the first lives.
        for at in range(end):
            alone, widowed = last[at] - centre, first[at] - centre
            one, two = (1 - seconds[at]) * alone, seconds[at] * widowed
            dies, before = before - firsts[at], firsts[at]
            mean, square = mean + dies * (one + two), square + dies * (one * alone + two * widowed)
    else:
        mean, square = _survivor(policy, line, 0, joint, last, centre, 0, end)
        second_before = 1.0
        for at in range(end):
            dies, second_dies = before - firsts[at], second_before - seconds[at]
            before, second_before = firsts[at], seconds[at]
            both, widowed, bereaved = (
                last[at] + joint[at] - centre,
                first[at] - centre,
                joint[at] - centre,
            )
            one, two, three = (
                dies * second_dies * both,
                dies * seconds[at] * widowed,
                second_dies * before * bereaved,
            )
            mean, square = (
                mean + (one + two + three),
                square + (one * both + two * widowed + three * bereaved),
            )
    for begin, stop, row in ((0, early, SECOND_DIES_LAST_EARLY), (early, end, SECOND_DIES_LAST)):
        if begin < stop and seconds[0]:
            more = _survivor(policy, line, 1, first, value[row], centre, begin, stop)
            mean, square = mean + more[0], square + more[1]
    return mean, square


@inner
def _survivor(
    policy: Record,
    line: Floats,
    life: int,
    earlier: Floats,
    later: Floats,
    centre: float,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """What a life's `later` term adds, if it outlives the other's death between two dates."""
    alive, other, steps = (
        line[FIRST_ALIVE + life],
        line[SECOND_ALIVE - life],
        line[FIRST_STEP + life],
    )
    mean = square = chance = term = 0.0
    before, dependent = other[begin - 1] if begin else 1.0, policy.dependent > 0
    for date in range(begin, policy.count):
        at, following = np.uint64(date), np.uint64(date + 1)
        if date < end:
            # Of independent lives, the survivor's own chance can be left until its death.
            dies, before = (before - other[at]) * (alive[at] if dependent else 1.0), other[at]
            chance, term = chance + dies, term + dies * (earlier[at] - centre)
        gain = (1 - steps[following] if dependent else alive[at] - alive[following]) * later[
            following
        ]
        mean, square = mean + gain * chance, square + gain * (chance * later[following] + 2 * term)
        if dependent:
            chance, term = chance * steps[following], term * steps[following]
    return mean, square
