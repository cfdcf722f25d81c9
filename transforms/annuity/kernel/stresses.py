"""Each row's EPV on many sets of assumptions, from one laying out of its dates."""

import numpy as np

from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import YEAR

from .arrays import FIRST_ALIVE, TIME, VALUE, Arrays
from .compiled import Record, compiled, inner
from .expected import expect, prepare, present_value
from .survival import alive_at, fill_survival
from .timeline import WHOLE_PIECE, fill_amounts, fill_dates, lay_out


@compiled
def revalue(
    arrays: Arrays,
    life_tables: Floats,
    years: Record,
    indices: Floats,
    amounts: Floats,
    changes: Record,
    line: Floats,
    refunds: Floats,
    out: Floats,
) -> None:
    """The tables and their `years` have a row for each scenario. `changes` says whether its tables,
    and its indices, differ from the one before's. `indices` and `amounts` have a row for each that
    does."""
    for row in range(len(arrays.policies)):
        policy, amount = arrays.policies[row], arrays.policies[row].amount
        for cells, weight in ROMBERG:
            fill_dates(arrays, row, cells, WHOLE_PIECE, line)
            used = 0
            for at in range(len(changes)):
                if changes[at, 0]:
                    fill_survival(policy, arrays.lives[row], life_tables[at], years[at], line)
                if changes[at, 1]:
                    policy.amount = amounts[used, row]
                    fill_amounts(policy, arrays.sums[row], indices[used], line)
                    prepare(policy, line)
                    used += 1
                if changes[at, 0] or policy.has_sums or policy.minimum_total > 0:
                    expect(policy, line, refunds)
                out[at, row] += (weight if policy.step == 1 else 1.0) * present_value(policy, line)
            if policy.step > 1:
                break
        policy.amount = amount


@compiled
def rises(
    arrays: Arrays, usual: Arrays, by_age: bool, lines: Floats, refunds: Floats, out: Floats
) -> None:
    """Each row's rise in EPV on the lower mortality of `arrays`, if that holds only for a while.

    It holds for both lives from each whole year on, in `out[row, 0]`; or `by_age`, for one life in
    each of its years of age.
    """
    line, kept = lines[0], lines[1]
    for row in range(len(arrays.policies)):
        policy, lives = arrays.policies[row], arrays.lives[row]
        lay_out(arrays, row, 2, WHOLE_PIECE, line)
        prepare(policy, line)
        count, roles = policy.count, 4 if policy.dependent else 2
        for at in range(count + 1):
            kept[TIME, at] = line[TIME, at]
            for role in range(roles):
                kept[VALUE + role, at] = line[FIRST_ALIVE + role, at]
        fill_survival(policy, lives, usual.life_tables, usual.years, kept)
        base = 0.0
        for life in range(2 if by_age else 1):
            years = min(int(line[TIME, max(count - 1, 0)]) // YEAR + 2, out.shape[2])
            years = min(years, arrays.years[lives[life].cohort] + 1) if by_age else years
            # Year −1 has no time on the lower mortality.
            for year in range(-1, years if count else -1):
                begin = year * YEAR - by_age * lives[life].since_birthday
                end = begin + YEAR if by_age or year < 0 else np.inf
                for role in range(roles):
                    changes = year >= 0 and (role % 2 == life or not by_age)
                    _splice(
                        arrays,
                        usual,
                        lives[role],
                        role,
                        max(begin, 0.0) if changes else np.inf,
                        end,
                        count,
                        kept,
                        line,
                    )
                expect(policy, line, refunds)
                value = present_value(policy, line)
                base = value if year < 0 else base
                out[row, life, max(year, 0)] = value - base


@inner
def _splice(
    lower: Arrays,
    usual: Arrays,
    life: Record,
    role: int,
    begin: float,
    end: float,
    count: int,
    kept: Floats,
    line: Floats,
) -> None:
    """Survival with the lower mortality between two times, and the usual outside them."""
    during = after = 1.0
    if begin < np.inf:
        during = alive_at(life, usual.life_tables, usual.years, begin)
        during /= max(alive_at(life, lower.life_tables, lower.years, begin), 1e-300)
        after = during * alive_at(life, lower.life_tables, lower.years, end)
        after /= max(alive_at(life, usual.life_tables, usual.years, end), 1e-300)
    time, out, high, low = (
        kept[TIME],
        line[FIRST_ALIVE + role],
        kept[FIRST_ALIVE + role],
        kept[VALUE + role],
    )
    for at in range(count):
        out[at] = (
            high[at]
            if time[at] <= begin
            else low[at] * during
            if time[at] <= end
            else high[at] * after
        )
