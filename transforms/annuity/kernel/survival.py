"""The chance that each life is alive on each of a policy's dates."""

import math

import numpy as np

from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import YEAR

from .arrays import (
    ALIVE,
    FIRST_ALIVE,
    FIRST_IF_WIDOWED,
    FIRST_STEP,
    FORCE,
    FORCE_BEFORE,
    GOMPERTZ_SHARE,
    GROWTH,
    LINEAR,
    TIME,
    TWELVE,
)
from .compiled import Record, inlined, inner


@inlined
def clear(values: Floats) -> None:
    """Numba's own `values[:] = 0` is several times slower."""
    for at in range(len(values)):
        values[at] = 0.0


@inlined
def dying(alive: Floats, at: int) -> float:
    return float((alive[np.uint64(at - 1)] if at else 1.0) - alive[np.uint64(at)])


@inner
def horizon(life: Record, years: Record) -> float:
    """The days until it is surely dead."""
    if life.cohort < 0:
        return float(life.death)
    return float(max(years[life.cohort] * YEAR - life.since_birthday, 0.0))


@inner
def _total_force(table: Floats, year: int, fraction: float) -> float:
    if table[GOMPERTZ_SHARE, year] > 0:
        growing = (table[GROWTH, year] ** fraction - 1) / (table[GROWTH, year] - 1)
        fraction += table[GOMPERTZ_SHARE, year] * (growing - fraction)
    return float(table[FORCE_BEFORE, year] + table[FORCE, year] * fraction)


@inner
def alive_at(life: Record, table: Floats, years: Record, time: float) -> float:
    """As `Survival.probability`."""
    if time >= horizon(life, years):
        return 0.0
    if life.cohort < 0:
        return 1.0
    first, age = (
        life.cohort * (table.shape[1] // len(years)),
        int(life.since_birthday + time) // YEAR,
    )
    year, fraction = first + age, (life.since_birthday + time - age * YEAR) * (1 / YEAR)
    so_far = life.since_birthday * (1 / YEAR)
    if len(table) > 1 and not table[LINEAR, first]:
        return math.exp(_total_force(table, first, so_far) - _total_force(table, year, fraction))
    alive = table[ALIVE, year] - (table[ALIVE, year] - table[ALIVE, year + 1]) * fraction
    return float(alive / (1 - (1 - table[ALIVE, first + 1]) * so_far))


@inner
def fill_survival(
    policy: Record, lives: Record, table: Floats, years: Record, line: Floats
) -> None:
    """Whoever is left dies after the last date, when it makes no difference."""
    count, time = policy.count, line[TIME]
    for number in range(4 if policy.dependent else 2):
        life, out = lives[number], line[FIRST_ALIVE + number]
        first = max(life.cohort, 0) * (table.shape[1] // len(years))
        if life.cohort < 0 or policy.step == 1 or (len(table) > 1 and table[GOMPERTZ_SHARE, first]):
            for at in range(count):
                out[at] = alive_at(life, table, years, time[at])
        elif count:
            _at_even_gaps(life, table, first, years[life.cohort], time[0], policy, out)
        out[count] = 0.0


@inner
def _at_even_gaps(
    life: Record, table: Floats, first: int, years: int, time: float, policy: Record, out: Floats
) -> None:
    """A year of age at a time, under uniform deaths or a constant force."""
    gap, count = policy.gap, policy.count
    age, per_year = int(life.since_birthday + time) // YEAR, YEAR // gap
    into_year = life.since_birthday + time - age * YEAR
    left = (YEAR - int(life.since_birthday + time) % YEAR + gap - 1) // gap
    after_birthday, so_far = into_year + left * gap - YEAR, life.since_birthday * (1 / YEAR)
    alive, linear = table[ALIVE, first:], len(table) == 1 or table[LINEAR, first] > 0
    at, period, scale = 0, 1 / per_year, 1 / (1 - (1 - alive[1]) * so_far)
    while at < count and age < years:
        if linear:
            deaths = (alive[np.uint64(age)] - alive[np.uint64(age + 1)]) * scale
            opening = alive[np.uint64(age)] * scale - deaths * into_year * (1 / YEAR)
            for later in range(TWELVE):
                out[np.uint64(at + later)] = opening - deaths * period * later
        else:
            force = _total_force(table, first + age, into_year / YEAR)
            opening = math.exp(_total_force(table, first, so_far) - force)
            survives = math.exp(-table[FORCE, first + age] * period)
            for later in range(TWELVE):
                out[np.uint64(at + later)], opening = opening, opening * survives
        at, left, into_year, age = at + left, per_year, after_birthday, age + 1
    clear(out[at:count])


@inner
def fill_steps(policy: Record, line: Floats) -> None:
    """Past the end of its table, a survivor dies by the next date."""
    for life in range(2):
        alive = line[(FIRST_IF_WIDOWED if policy.dependent else FIRST_ALIVE) + life]
        steps, later = line[FIRST_STEP + life, 1:], alive[1:]
        for at in range(policy.count):
            steps[at] = later[at] / max(alive[at], 1e-300)
        line[FIRST_STEP + life, 0] = 0.0
