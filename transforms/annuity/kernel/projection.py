"""The compiled loop for expected payments: each row's EPV, on the basis and under any stresses."""

import math

from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import YEAR

from .amounts import fill_amounts
from .compiled import Record, compiled, inner
from .expected import expect, present_value
from .records import Amounts, Book, Interest, Mortality
from .refunds import fill_outcomes
from .survival import alive_at, fill_survival, life_table, roles_of, survival_of
from .tallies import ByDay, ByYear, add_by_day, add_by_year, add_paid
from .timeline import WHOLE_PIECE, lay_out
from .workspace import record

# A stress has the numbers of its `table` and its `amounts`. Its table holds throughout if `year` is
# −1. Otherwise it holds for both lives from that whole year on, if `life` is −1; or for that life
# alone, in that year of its age, counted from the present one.
STRESS = record(table=int, amounts=int, year=int, life=int)


@compiled
def project(
    book: Book,
    amounts: Amounts,
    interest: Interest,
    mortality: Mortality,
    stresses: Record,
    rows: Integers,
    only_cells: int,
    choices: Record,
    refunds: Record,
    values: Floats,
    paid: Floats,
    by_day: ByDay,
    by_year: ByYear,
) -> None:
    """`values` is by row, and has the basis's EPV and then each stress's. The basis's payments are
    also added to `paid`, `by_day` and `by_year`, unless they are empty.

    Unless `only_cells` is 0, continuous payment has just so many, to be looked at in `choices[0]`.
    """
    choice, usual, stressed = choices[0], choices[1].lives, choices[2].lives
    timeline = choice.timeline
    for row in rows:
        policy, people = book.policies[row], book.lives[row]
        usual.dependent = stressed.dependent = policy.dependent
        for cells, weight in ROMBERG:
            lay_out(book, row, interest, mortality, only_cells or cells, WHOLE_PIECE, choice)
            weight = weight if timeline.is_continuous else 1.0
            # What `choice` has now, and the table that `stressed` has.
            table_in_use = amounts_in_use = table_in_part = -1
            for number in range(len(stresses)):
                stress = stresses[number]
                # Without sums or refunds, the shares do not depend on the amounts.
                are_shares_known = stress.year < 0 and stress.table == table_in_use
                are_shares_known &= not (timeline.has_sums or policy.minimum_total > 0)
                if stress.year >= 0:
                    if _opens(stress, people) > timeline.time[max(timeline.count - 1, 0)]:
                        values[row, number] = values[row, 0]
                        continue
                    if stress.table != table_in_part:
                        fill_survival(people, mortality, 0, timeline, usual)
                        fill_survival(people, mortality, stress.table, timeline, stressed)
                    _splice(stress, people, mortality, usual, stressed, choice)
                    table_in_use, table_in_part = -1, stress.table
                elif stress.table != table_in_use:
                    fill_survival(people, mortality, stress.table, timeline, choice.lives)
                    table_in_use = stress.table
                if stress.amounts != amounts_in_use:
                    fill_amounts(book, row, amounts, stress.amounts, timeline)
                    if policy.minimum_total > 0:
                        fill_outcomes(policy, choice)
                    amounts_in_use = stress.amounts
                if not are_shares_known:
                    expect(policy, choice, refunds)
                values[row, number] += weight * present_value(timeline, choice.expected)
                if number == 0 and len(paid):
                    add_paid(choice, weight, paid[row])
                if number == 0 and len(by_day.sizes):
                    size = weight * by_day.sizes[row]
                    add_by_day(policy, choice, size, interest.discounts, by_day)
                if number == 0 and len(by_year.sizes):
                    add_by_year(policy, book.sums[row], choice, row, weight, by_year)
            if only_cells or not timeline.is_continuous:
                break


@inner
def _opens(stress: Record, people: Record) -> float:
    """The time from which a stress holds, if it does so only for a while."""
    since_birthday = people[stress.life].since_birthday if stress.life >= 0 else 0.0
    return float(stress.year * YEAR - since_birthday)


@inner
def _splice(
    stress: Record,
    people: Record,
    mortality: Mortality,
    usual: Record,
    stressed: Record,
    choice: Record,
) -> None:
    """Survival with the stress's mortality while that holds, and the usual before and after."""
    opens = _opens(stress, people)
    begin, end = max(opens, 0.0), opens + YEAR if stress.life >= 0 else math.inf
    time, count = choice.timeline.time, choice.timeline.count
    for role in range(roles_of(usual)):
        life, is_stressed = people[role], stress.life < 0 or role % 2 == stress.life
        table = life_table(mortality, 0, role, life.cohort)
        other = life_table(mortality, stress.table, role, life.cohort)
        during = alive_at(life, table, begin) / max(alive_at(life, other, begin), 1e-300)
        after = during * alive_at(life, other, end) / max(alive_at(life, table, end), 1e-300)
        alive = survival_of(choice.lives, role)
        as_usual, if_stressed = survival_of(usual, role), survival_of(stressed, role)
        for at in range(count + 1):
            if time[at] <= begin or not is_stressed:
                alive[at] = as_usual[at]
            else:
                alive[at] = if_stressed[at] * during if time[at] <= end else as_usual[at] * after
