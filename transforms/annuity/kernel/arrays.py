"""The arrays that the kernel reads, and the rows of the one that it works in.

A policy's **dates** are those on which something may be paid. A life that is alive on i of them
dies at i, so a policy with `count` dates has `count + 1` times of death for each life.
"""

from typing import NamedTuple

from dewitt.transforms.assumptions.arithmetic import Floats

from .compiled import Record


class Arrays(NamedTuple):
    """Records with a row for each choice, and the tables that they point into.

    `life_tables` has the rows named below, or only the first where deaths are uniform. Each cohort
    has the same number of columns, and lives at most its `years`. `discounts` is by day of the
    month, and then month. `deferment` is empty, or has the `deferment_factors`. Continuous
    payment is cut at the days in `cuts`. `ways` has each one's share of its choice, and its size
    over the choice's mean.
    """

    policies: Record
    lives: Record
    streams: Record
    sums: Record
    life_tables: Floats
    years: Record
    discounts: Floats
    deferment: Floats
    indices: Floats
    cuts: Floats
    ways: Floats


LIFE_TABLE = ("alive", "force", "force_before", "gompertz_share", "growth", "linear")
ALIVE, FORCE, FORCE_BEFORE, GOMPERTZ_SHARE, GROWTH, LINEAR = range(6)

# A `line` has these rows, and a column for each date.
TIME, LENGTH, DISCOUNT, INSTALMENT = range(4)
# The chance that each life is alive, and the same on its table for the widowed. A step is the
# chance that a survivor who was alive on the date before still is.
FIRST_ALIVE, SECOND_ALIVE, FIRST_IF_WIDOWED, SECOND_IF_WIDOWED, FIRST_STEP, SECOND_STEP = range(
    4, 10
)
# The lump sums, if the first life dies at that date or is alive on it.
DEATH_SECOND_ALIVE, DEATH_SECOND_DEAD, SURVIVAL = range(10, 13)
# The streams add up to a few spans of dates. These rows have a column for each span.
SPAN_END, BOTH, FIRST_ONLY, SECOND_ONLY, SECOND_AFTER_EARLY, NEITHER = range(13, 19)
# The chance that a life is the only one alive, and what is expected to be paid.
FIRST_LEFT, SECOND_LEFT, SECOND_LEFT_EARLY, EXPECTED_SHARE, EXPECTED_SUM = range(19, 24)
WORK, MORE_WORK = 24, 25
# Two sets of the six rows below: discounted, and as paid.
VALUE, PAID, ROWS = 26, 32, 38

# If the first life dies at i and the second at j, a policy pays
#     FIRST_DIES_LAST[i] + SECOND_DIES_FIRST[j]    where j ≤ i,
#     FIRST_DIES_FIRST[i] + SECOND_DIES_LAST[j]    where j > i,
# and any refund. After a death before the start, SECOND_DIES_LAST_EARLY takes the last one's place.
# IN_FULL[k] is the first k instalments at a share of 1.
FIRST_DIES_LAST, SECOND_DIES_FIRST, FIRST_DIES_FIRST, SECOND_DIES_LAST = range(4)
SECOND_DIES_LAST_EARLY, IN_FULL = 4, 5

# `refunds` has a column for each pair of deaths that leaves a refund.
CHANCE, WITHOUT_REFUND, REFUND, DUE = range(4)

# Loops of a fixed length are much the quickest, so a year is always written as twelve dates. What
# follows overwrites any excess, and a line has room to spare. An index that is `np.uint64`, or
# counts from 0 in a slice, spares a test for counting from the end.
TWELVE = 12
