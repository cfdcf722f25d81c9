"""The lives as a chain of `States`, which holds whether or not their lifetimes are independent."""

import numpy as np

from .compiled import Floats, Outcomes, Record, States, Steps, Timeline, inlined, inner
from .timeline import clear

Five = tuple[float, float, float, float, float]


@inner
def fill_steps(policy: Record, line: Timeline, count: int, steps: Steps) -> None:
    _conditional(line.first_alive, 1.0, count, steps.first)
    _conditional(line.second_alive, policy.probability_2, count, steps.second)
    if policy.dependent:
        _conditional(line.first_if_widowed, 1.0, count, steps.widower)
        _conditional(line.second_if_widowed, 1.0, count, steps.widow)
    else:
        for at in range(count + 1):
            steps.widower[at], steps.widow[at] = steps.first[at], steps.second[at]


@inner
def _conditional(alive: Floats, before: float, count: int, out: Floats) -> None:
    out[0], later, after = alive[0] / before if before else 0.0, out[1:], alive[1:]
    for at in range(count):
        later[at] = after[at] / max(alive[at], 1e-300)


@inner
def fill_chances(policy: Record, count: int, steps: Steps, out: States) -> None:
    """The chance of each state, going forwards."""
    both, alone = policy.probability_2, 1 - policy.probability_2
    widower = widow = early_widow = 0.0
    for at in range(count + 1):
        _put(out, at, (both, alone, widower, widow, early_widow))
        one, two = steps.first[at], steps.second[at]
        widowed, early = both * (1 - one) * two, at < policy.early
        widow = widow * steps.widow[at] + widowed * (not early)
        early_widow = early_widow * steps.widow[at] + widowed * early
        widower = widower * steps.widower[at] + both * one * (1 - two)
        both, alone = both * one * two, alone * one


@inner
def fill_independent_chances(policy: Record, count: int, line: Timeline, out: States) -> None:
    """The same, more quickly. Whether a second life never existed then makes no difference."""
    firsts, seconds, early = line.first_alive, line.second_alive, min(policy.early, count)
    both, widower, widow, early_widow = (
        out.both[1:],
        out.widower[1:],
        out.widow[1:],
        out.early_widow[1:],
    )
    reached = firsts[early - 1] if early else 1.0
    clear(out.alone[: count + 1])
    # With few arrays to a loop, the compiler can work on several moments at once.
    for at in range(count):
        one, two = firsts[at], seconds[at]
        both[at], widower[at] = one * two, one * (1 - two)
    for at in range(count):
        one, two, past_start = firsts[at], seconds[at], max(reached, firsts[at])
        widow[at], early_widow[at] = (past_start - one) * two, (1 - past_start) * two


@inlined
def _put(states: States, at: int, five: Five) -> None:
    states.both[at], states.alone[at], states.widower[at] = five[:3]
    states.widow[at], states.early_widow[at] = five[3:]


@inlined
def of_moment(states: States, at: int | np.uint64) -> Five:
    return (
        states.both[at],
        states.alone[at],
        states.widower[at],
        states.widow[at],
        states.early_widow[at],
    )


@inlined
def step_back(
    policy: Record, value: Outcomes, at: int, first: Steps, second: Steps, later: Five
) -> Five:
    """What is expected in each state, of the terms of `Outcomes` that are still open, from what is
    expected after the moment. Each life has its own `Steps`."""
    both, alone, widower, widow, early_widow = later
    one, two, widower_lives, widow_lives = (
        first.first[at],
        second.second[at],
        first.widower[at],
        second.widow[at],
    )
    last = value.dies_last[at]
    if_widowed = value.dies_first[at] + (early_widow if at < policy.early else widow)
    if_second_dies = value.together[at] + one * widower + (1 - one) * last
    return (
        two * (one * both + (1 - one) * if_widowed) + (1 - two) * if_second_dies,
        one * alone + (1 - one) * (last + value.together[0]),
        widower_lives * widower + (1 - widower_lives) * last,
        widow_lives * widow + (1 - widow_lives) * value.widowhood[at],
        widow_lives * early_widow + (1 - widow_lives) * value.early_widowhood[at],
    )


@inner
def fill_values(policy: Record, count: int, steps: Steps, value: Outcomes, out: States) -> None:
    later = (0.0, 0.0, 0.0, 0.0, 0.0)
    _put(out, count + 1, later)
    for at in range(count, -1, -1):
        later = step_back(policy, value, at, steps, steps, later)
        _put(out, at, later)


@inlined
def gain(chances: Five, values: Five, others: Five) -> float:
    """The rise in the EPV if the states at one moment have other values."""
    total = 0.0
    for state in range(5):
        total += chances[state] * (others[state] - values[state])
    return total
