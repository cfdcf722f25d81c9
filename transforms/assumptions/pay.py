"""What a pension earned so far becomes, by each way out of service. Times are in days.

A row of `ways` has its `entry` of `[[actives]]`, the policy's `revaluation`, the member's `age`
now, when the member `leaves`, and the `start`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_settings import IncreaseRule
from dewitt.schemas.choice_settings import Actives

from .arithmetic import Floats, Integers
from .calendar import YEAR
from .inflation import held, index_growth

# How a rule's index grows from now to some times. The result may have a row for each of many paths.
Growth = Callable[[IncreaseRule, Integers], Floats]
_LEVEL = IncreaseRule(rate=0.0)


def sizes(ways: pl.DataFrame, basis: Basis, growth: Growth | None = None) -> Floats:
    """For each 1 of pension earned: the amount today that `revaluation` takes to the pension at
    the start, before any factor for retiring early or late."""
    growth = growth or partial(index_growth, basis)
    found = growth(_LEVEL, np.zeros(ways.height, int)).copy()
    numbered = ways.select("entry", "revaluation", "age", "leaves", "start").with_row_index()
    for (entry, name), rows in numbered.group_by("entry", "revaluation"):
        at, age, leaves, start = (rows[n].to_numpy() for n in ("index", "age", "leaves", "start"))
        rule = basis.increases.get(name, _LEVEL)
        index = growth(rule, start)
        size = _final_pay(basis.actives[entry], basis, growth, age, leaves)
        size = size * held(rule, index / growth(rule, leaves), start - leaves)
        found[..., at] = size / held(rule, index, start)
    return found


def _final_pay(
    entry: Actives, basis: Basis, growth: Growth, age: Floats, leaves: Integers
) -> Floats:
    latest = leaves - round(YEAR * entry.average_lag)
    times = (latest - YEAR * back for back in range(entry.average_years))
    return np.asarray(sum(pay(entry, basis, growth, age, t) for t in times) / entry.average_years)


def pay(entry: Actives, basis: Basis, growth: Growth, age: Floats, times: Integers) -> Floats:
    """The rate of pay at each time, for 1 now. Before now it grew as it does in the first year."""
    rule = basis.increases.get(entry.growth or "", _LEVEL)
    ahead = np.where(times > 0, times, YEAR)
    yearly = held(rule, growth(rule, ahead), ahead) ** (YEAR / ahead) + basis.pay_shift
    ages, levels = zip(*(entry.table("salary_scale") or {0: 1}).items(), strict=True)
    now, then = (np.interp(days / YEAR, ages, levels) for days in (age, age + times))
    return np.asarray(yearly ** (times / YEAR) * then / now)
