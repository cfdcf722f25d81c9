"""Couples whose survivor changes table, so that the two lifetimes are not independent.

The chance of a pair of deaths is that of the first, with both on their usual tables, times that of
the survivor's on the table for the widowed.
"""

from .compiled import Floats, Outcomes, Record, Steps, Timeline, inlined, inner


@inner
def moments(policy: Record, count: int, steps: Steps, value: Outcomes) -> tuple[float, float]:
    """The mean and variance. Each state carries two moments of its open terms backwards."""
    centre = value.dies_last[min(policy.early, count)]
    both = alone = widower = widow = early_widow = (0.0, 0.0)
    for at in range(count, -1, -1):
        one, two, last = (
            steps.first[at],
            steps.second[at],
            _plus(value.dies_last[at] - centre, (0.0, 0.0)),
        )
        if_widowed = _plus(
            value.dies_first[at] - centre, early_widow if at < policy.early else widow
        )
        if_second_dies = _plus(value.together[at], _either(one, widower, last))
        both = _either(two, _either(one, both, if_widowed), if_second_dies)
        alone, widower = _either(one, alone, last), _either(steps.widower[at], widower, last)
        widow = _either(steps.widow[at], widow, _plus(value.widowhood[at], (0.0, 0.0)))
        early_widow = _either(
            steps.widow[at], early_widow, _plus(value.early_widowhood[at], (0.0, 0.0))
        )
    mean, square = _either(policy.probability_2, both, alone)
    return centre + mean, square - mean * mean


@inner
def _plus(amount: float, rest: tuple[float, float]) -> tuple[float, float]:
    return amount + rest[0], amount * (amount + 2 * rest[0]) + rest[1]


@inner
def _either(
    chance: float, one: tuple[float, float], other: tuple[float, float]
) -> tuple[float, float]:
    return chance * one[0] + (1 - chance) * other[0], chance * one[1] + (1 - chance) * other[1]


@inlined
def _second_dies(policy: Record, line: Timeline, at: int) -> float:
    """On its usual table, and having existed."""
    return float(
        (line.second_alive[at - 1] if at else policy.probability_2) - line.second_alive[at]
    )


@inner
def fill_chances(
    policy: Record, line: Timeline, steps: Steps, i: int, first_dies: float, chances: Floats
) -> None:
    """The chance of each of the second life's deaths, together with the first's death i.

    `first_dies` is the chance of that on the usual table.
    """
    lasts = 1 - steps.widower[i]
    for j in range(i - 1, -1, -1):
        if j < len(chances):
            chances[j] = line.first_alive[j] * _second_dies(policy, line, j) * lasts
        lasts *= steps.widower[j]
    if i < len(chances):
        chances[i] = first_dies * _second_dies(policy, line, i)
    lasts = first_dies * line.second_alive[i]
    for j in range(i + 1, len(chances)):
        chances[j], lasts = lasts * (1 - steps.widow[j]), lasts * steps.widow[j]
    chances[0] += first_dies * (1 - policy.probability_2)


@inner
def fill_widowers(policy: Record, count: int, line: Timeline, out: Floats) -> None:
    """The chance of being a widower by each moment, were the table for the widowed to take
    nobody."""
    total = 0.0
    for at in range(count + 1):
        if line.first_if_widowed[at] > 0:
            total += (
                line.first_alive[at] * _second_dies(policy, line, at) / line.first_if_widowed[at]
            )
        out[at] = total


@inlined
def second_dies_by(
    policy: Record, line: Timeline, widowers: Floats, i: int, first_dies: float, j: int
) -> float:
    """The chance of the first life's death i, with the second's no later than j, which is up to
    i."""
    chance = first_dies * (1 - policy.probability_2 + (j == i) * _second_dies(policy, line, i))
    if i:
        before = line.first_if_widowed[i - 1]
        chance += (before - line.first_if_widowed[i]) * widowers[min(j, i - 1)]
        if before == 0 and j >= i - 1:
            chance += line.first_alive[i - 1] * _second_dies(policy, line, i - 1)
    return float(chance)


@inlined
def widow_dies_by(line: Timeline, i: int, first_dies: float, j: int) -> float:
    """The chance of the first life's death i, with the second's after it and no later than j."""
    lasts = line.second_if_widowed[j] / max(line.second_if_widowed[i], 1e-300)
    return float(first_dies * line.second_alive[i] * (1 - lasts))
