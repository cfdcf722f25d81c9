"""The chance that each life is alive on each of a policy's dates.

A cohort's survivors are tabulated at each whole month of age. A life's dates all fall at the same
point in a month of its age, so with uniform deaths its survival is one blend of two neighbouring
entries throughout. Policies come in order of cohort, and so a table serves many.
"""

import math

from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR

from .compiled import Record, inlined, inner, picking, unsigned
from .records import Mortality
from .rows import clear


@inlined
def _uniformly(opening: float, closing: float, fraction: float) -> float:
    return opening - (opening - closing) * fraction


@inlined
def survivors(table: Record, year: int, fraction: float) -> float:
    """At a fraction of the way through a year of age, as `Survival.probability` defines them."""
    if table.is_linear:
        return _uniformly(table.alive[year], table.alive[year + 1], fraction)
    rates = table.forces[year]
    if rates.gompertz_share > 0:
        growing = (rates.growth**fraction - 1) / (rates.growth - 1)
        fraction += rates.gompertz_share * (growing - fraction)
    return math.exp(-(rates.force_before + rates.force * fraction))


@inner
def life_table(mortality: Mortality, number: int, role: int, cohort: int) -> Record:
    """A cohort's, on the table with this number. `role` is the life's place in `Book.lives`."""
    table = mortality.in_hand[number, role]
    if cohort < 0 or cohort == table.cohort:
        return table
    table.cohort, table.years = cohort, mortality.years[number, cohort]
    for year in range(table.years + 1):
        table.alive[year] = mortality.alive[number, cohort, year]
    for year in range(min(table.years + 1, mortality.forces.shape[2])):
        table.forces[year] = mortality.forces[number, cohort, year]
    table.is_linear = mortality.forces.shape[2] == 0 or table.forces[0].linear
    table.is_gompertz = not table.is_linear and table.forces[0].gompertz_share > 0
    for year in range(unsigned(table.years)):
        if table.is_linear:
            opening, closing = table.alive[year], table.alive[year + 1]
            for month in range(12):
                table.by_month[12 * year + month] = _uniformly(opening, closing, month / 12)
        else:
            for month in range(12):
                table.by_month[12 * year + month] = survivors(table, year, month / 12)
    table.by_month[12 * table.years] = 0.0
    return table


@inlined
def horizon(life: Record, years: Integers) -> float:
    """The days until it is surely dead, from the `years` of each cohort."""
    if life.cohort < 0:
        return float(life.death)
    return float(max(years[life.cohort] * YEAR - life.since_birthday, 0.0))


@inner
def alive_at(life: Record, table: Record, time: float) -> float:
    if life.cohort < 0:
        return float(life.exists if time < life.death else 0.0)
    age = life.since_birthday + time
    if age >= table.years * YEAR:
        return 0.0
    year, now = int(age) // YEAR, survivors(table, 0, life.since_birthday / YEAR)
    if now == 0:
        # The force is infinite in a year with q = 1.
        return float(life.exists if time == 0 else 0.0)
    return float(life.exists * survivors(table, year, (age - year * YEAR) / YEAR) / now)


@inner
def _fill_alive(life: Record, table: Record, timeline: Record, alive: Floats) -> None:
    """Whoever is left dies after the last date, when it makes no difference."""
    count = timeline.count
    alive[count] = 0.0
    if life.cohort == 0:
        clear(alive, 0, count)
        return
    now = survivors(table, 0, life.since_birthday / YEAR) if life.cohort > 0 else 0.0
    if now == 0 or timeline.is_continuous or table.is_gompertz or count == 0:
        for at in range(count):
            alive[at] = alive_at(life, table, timeline.time[at])
        return
    age, stride = life.since_birthday + timeline.time[0], unsigned(timeline.gap // MONTH)
    month, scale = unsigned(int(age) // MONTH), life.exists / now
    part = (age - month * MONTH) / MONTH
    living = unsigned(min(max((12 * table.years - month + stride - 1) // stride, 0), count))
    before, after = scale * (1 - part), scale * part
    if not table.is_linear:
        year, lasts = -1, 0.0
        for at in range(living):
            if (month + at * stride) // 12 != year:
                year = (month + at * stride) // 12
                lasts = scale * math.exp(-table.forces[year].force * part / 12)
            alive[at] = lasts * table.by_month[month + at * stride]
    elif stride == 1:
        for at in range(living):
            alive[at] = before * table.by_month[month + at] + after * table.by_month[month + at + 1]
    else:
        for at in range(living):
            place = month + at * stride
            alive[at] = before * table.by_month[place] + after * table.by_month[place + 1]
    clear(alive, living, count)


@inlined
def roles_of(lives: Record) -> int:
    return 4 if lives.dependent else 2


@picking
def survival_of(lives: Record, role: int) -> Record:
    life = lives.second if role % 2 else lives.first
    return life.alive if role < 2 else life.if_widowed


@inner
def fill_survival(
    people: Record, mortality: Mortality, number: int, timeline: Record, lives: Record
) -> None:
    """On the table with this number. `people` is a row of `Book.lives`."""
    for role in range(roles_of(lives)):
        table = life_table(mortality, number, role, people[role].cohort)
        _fill_alive(people[role], table, timeline, survival_of(lives, role))


@inlined
def dying(alive: Floats, at: int) -> float:
    return float((alive[unsigned(at - 1)] if at else 1.0) - alive[unsigned(at)])


@inner
def fill_steps(count: int, lives: Record) -> None:
    """Past the end of its table, a survivor dies by the next date."""
    for life in (lives.first, lives.second):
        alive = life.if_widowed if lives.dependent else life.alive
        life.step[0] = 0.0
        for at in range(count):
            life.step[at + 1] = alive[at + 1] / max(alive[at], 1e-300)
