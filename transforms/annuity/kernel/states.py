"""The lives as a chain of states, by who is alive just before each monthly moment.

`alone` is a first life whose second never existed. A `widower` is a first life that has outlived
the second, a `widow` the reverse, and an `early_widow` one whose first life died before the start.
"""

from .compiled import Chain, Floats, Outcomes, Record, States, Steps, Timeline, inner


@inner
def fill_steps(line: Timeline, probability: float, count: int, steps: Steps) -> None:
    _conditional(line.first_alive, 1.0, count, steps.first)
    _conditional(line.second_alive, probability, count, steps.second)


@inner
def _conditional(alive: Floats, before: float, count: int, out: Floats) -> None:
    out[0], later, after = alive[0] / before if before else 0.0, out[1:], alive[1:]
    for at in range(count):
        later[at] = after[at] / max(alive[at], 1e-300)


@inner
def fill_chances(policy: Record, probability: float, count: int, steps: Steps, out: States) -> None:
    """The chance of each state, going forwards."""
    both, alone, widower, widow, early_widow = probability, 1 - probability, 0.0, 0.0, 0.0
    for at in range(count + 1):
        out.both[at], out.alone[at], out.widower[at] = both, alone, widower
        out.widow[at], out.early_widow[at] = widow, early_widow
        one, two = steps.first[at], steps.second[at]
        widowed, early = both * (1 - one) * two, at < policy.early
        widow, early_widow = (
            widow * two + widowed * (not early),
            early_widow * two + widowed * early,
        )
        both, alone, widower = both * one * two, alone * one, widower * one + both * one * (1 - two)


@inner
def fill_values(policy: Record, count: int, steps: Steps, value: Outcomes, out: States) -> None:
    """Going backwards, what is expected in each state of the terms of `Outcomes` that are still
    open."""
    both = alone = widower = widow = early_widow = 0.0
    for at in range(count + 1, -1, -1):
        if at <= count:
            one, two, last = steps.first[at], steps.second[at], value.dies_last[at]
            if_widowed = value.dies_first[at] + (early_widow if at < policy.early else widow)
            if_second_dies = value.together[at] + one * widower + (1 - one) * last
            both = two * (one * both + (1 - one) * if_widowed) + (1 - two) * if_second_dies
            alone = one * alone + (1 - one) * (last + value.together[0])
            widower = one * widower + (1 - one) * last
            widow = two * widow + (1 - two) * value.widowhood[at]
            early_widow = two * early_widow + (1 - two) * value.early_widowhood[at]
        out.both[at], out.alone[at], out.widower[at] = both, alone, widower
        out.widow[at], out.early_widow[at] = widow, early_widow


@inner
def gain(chances: States, one: States, other: States, at: int) -> float:
    """The rise in the EPV if the states' values at a moment are `other` in place of `one`."""
    return float(
        chances.both[at] * (other.both[at] - one.both[at])
        + chances.alone[at] * (other.alone[at] - one.alone[at])
        + chances.widower[at] * (other.widower[at] - one.widower[at])
        + chances.widow[at] * (other.widow[at] - one.widow[at])
        + chances.early_widow[at] * (other.early_widow[at] - one.early_widow[at])
    )


@inner
def switch(chain: Chain, moment: float, probability: float, count: int, line: Timeline) -> None:
    """Fill the timeline's survival, with the lower mortality from a moment on."""
    for number in range(len(chain.steps)):
        usual, lower = chain.steps[number], chain.lower_steps[number]
        out, alive = (line.second_alive, probability) if number else (line.first_alive, 1.0)
        for at in range(count + 1):
            part = min(max(moment - at, 0.0), 1.0)
            alive *= lower[at] + part * (usual[at] - lower[at])
            out[at] = alive
