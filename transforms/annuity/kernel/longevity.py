"""How the EPV responds to lower mortality in each future year, in one pass each way.

`batch` has the lower mortality, and `usual` the same policies with the basis's own.
"""

from dewitt.transforms.assumptions.calendar import MONTH, YEAR

from . import enumeration, states
from .compiled import Batch, Floats, Outcomes, Record, Scratch, Shock, compiled, inner
from .loops import WHOLE_PIECE
from .outcomes import add_up
from .timeline import close, fill_survival, lay_out

# For a gradient, a refund on both deaths is fitted by a term for each, in so many rounds.
SWEEPS = 3


@inner
def _prepare(
    batch: Batch, usual: Batch, row: int, scratch: Scratch, shock: Shock, pairs: Floats
) -> tuple[int, int, int]:
    """Fill the steps and the states' chances. Returns the number of moments, and the rows and
    columns
    of `pairs`, which has any refund that the outcomes lack."""
    policy, line = batch.policies[row], scratch.line
    count, rows, columns = lay_out(batch, row, 1, WHOLE_PIECE, line), 0, 0
    if add_up(batch, row, count, scratch):
        rows, columns = enumeration.fill_pairs(policy, count, True, scratch, pairs)
        _keep_refund(policy, scratch.value, rows, columns, pairs[0])
    states.fill_steps(policy, line, count, shock.lower_steps)
    fill_survival(usual, row, count, line, True)
    close(line, count)
    states.fill_steps(policy, line, count, shock.steps)
    states.fill_chances(policy, count, shock.steps, scratch.states)
    return count, rows, columns


@inner
def _keep_refund(policy: Record, value: Outcomes, rows: int, columns: int, values: Floats) -> None:
    for i in range(rows):
        later = value.early_widowhood if i < policy.early else value.widowhood
        for j in range(columns):
            rest = (
                value.dies_last[i] + value.together[j] if j <= i else value.dies_first[i] + later[j]
            )
            values[i * columns + j] -= rest


@inner
def _absorb_refund(policy: Record, value: Outcomes, rows: int, columns: int, pairs: Floats) -> None:
    """Move the refund's mean for each death into the outcomes. With one life, nothing is left."""
    for i in range(rows if rows > 1 else 0):
        begin, middle = i * columns, i * columns + min(i + 1, columns)
        value.dies_last[i] += _take_mean(pairs, begin, middle, 1)
        value.dies_first[i] += _take_mean(pairs, middle, begin + columns, 1)
    for j in range(columns):
        end = min(j, rows)
        early = min(policy.early, end)
        value.early_widowhood[j] += _take_mean(pairs, j, early * columns, columns)
        value.widowhood[j] += _take_mean(pairs, early * columns + j, end * columns, columns)
        value.together[j] += _take_mean(pairs, end * columns + j, rows * columns, columns)


@inner
def _take_mean(pairs: Floats, begin: int, end: int, stride: int) -> float:
    total = chance = 0.0
    for at in range(begin, end, stride):
        total, chance = total + pairs[0, at] * pairs[1, at], chance + pairs[1, at]
    mean = total / chance if chance > 0 else 0.0
    for at in range(begin, end, stride):
        pairs[0, at] -= mean
    return mean


@inner
def _extent(refunds: Floats, rows: int, columns: int) -> tuple[int, int]:
    """The rows and columns within which there is any refund."""
    last_row = last_column = 0
    for i in range(rows):
        for j in range(columns):
            if refunds[i * columns + j]:
                last_row, last_column = i + 1, max(last_column, j + 1)
    return last_row, last_column


@inner
def _mean_refund(
    policy: Record,
    count: int,
    scratch: Scratch,
    shock: Shock,
    moment: float,
    refunds: Floats,
    columns: int,
    extent: tuple[int, int],
) -> float:
    """With the lower mortality from a moment on."""
    line, steps, first, second = scratch.line, scratch.steps, 1.0, policy.probability_2
    for at in range(count + 1):
        part = min(max(moment - at, 0.0), 1.0)
        for life in range(len(steps)):
            lower = shock.lower_steps[life][at]
            steps[life][at] = lower + part * (shock.steps[life][at] - lower)
        first, second = first * steps.first[at], second * steps.second[at]
        line.first_alive[at], line.second_alive[at] = first, second
    total, chances = 0.0, scratch.chances[: extent[1]]
    for i in range(extent[0]):
        enumeration.fill_chances(policy, line, steps, i, chances)
        total += enumeration.weighted_sum(refunds[i * columns :], chances)
    return total


@inner
def _gain(scratch: Scratch, shock: Shock, at: int) -> float:
    values, lower = states.of_moment(shock.values, at), states.of_moment(shock.lower_values, at)
    return states.gain(states.of_moment(scratch.states, at), values, lower)


@compiled
def add_shocks(
    batch: Batch,
    usual: Batch,
    weights: Floats,
    scratch: Scratch,
    shock: Shock,
    pairs: Floats,
    by_year: Floats,
) -> None:
    """The rise in the EPV if the lower mortality applies from each whole year on.

    It is exact at each monthly date, and linear between them.
    """
    time = scratch.line.time
    for row in range(len(batch.policies)):
        policy, (count, rows, columns) = (
            batch.policies[row],
            _prepare(batch, usual, row, scratch, shock, pairs),
        )
        extent, refund = (0, 0), 0.0
        if min(rows, columns) == 1:
            _absorb_refund(policy, scratch.value, rows, columns, pairs)
        elif rows:
            extent = _extent(pairs[0], rows, columns)
            refund = _mean_refund(
                policy, count, scratch, shock, count + 1.0, pairs[0], columns, extent
            )
        states.fill_values(policy, count, shock.steps, scratch.value, shock.values)
        states.fill_values(policy, count, shock.lower_steps, scratch.value, shock.lower_values)
        at = year = 0
        while count and year * YEAR <= time[count - 1]:
            while time[at] < year * YEAR:
                at += 1
            before = time[at - 1] if at else 0.0
            part = (year * YEAR - before) / max(time[at] - before, 1.0)
            rise = (1 - part) * _gain(scratch, shock, at) + part * _gain(scratch, shock, at + 1)
            if at < max(extent):
                moment = at + part
                rise += (
                    _mean_refund(policy, count, scratch, shock, moment, pairs[0], columns, extent)
                    - refund
                )
            by_year[year] += weights[row] * rise
            year += 1


@compiled
def add_gradients(
    batch: Batch,
    usual: Batch,
    cohorts: Record,
    scratch: Scratch,
    shock: Shock,
    pairs: Floats,
    loadings: Floats,
    out: Floats,
) -> None:
    """The rise in the EPV that each year of age of each life gives, if it alone has the lower
    mortality. Times its `loadings`, it goes to `out` by group, population and year ahead."""
    time, steps, lower = scratch.line.time, shock.steps, shock.lower_steps
    for row in range(len(batch.policies)):
        policy, (count, rows, columns) = (
            batch.policies[row],
            _prepare(batch, usual, row, scratch, shock, pairs),
        )
        for _ in range(SWEEPS if rows else 0):
            _absorb_refund(policy, scratch.value, rows, columns, pairs)
        later = (0.0, 0.0, 0.0, 0.0, 0.0)
        for at in range(count, -1, -1):
            chances, now = (
                states.of_moment(scratch.states, at),
                states.step_back(policy, scratch.value, at, steps, steps, later),
            )
            first = states.step_back(policy, scratch.value, at, lower, steps, later)
            second = states.step_back(policy, scratch.value, at, steps, lower, later)
            scratch.refunds[at], scratch.shortfalls[at] = (
                states.gain(chances, now, first),
                states.gain(chances, now, second),
            )
            later = now
        for number in range(2):
            life, cohort, rise = batch.lives[row, number], cohorts[row, number], 0.0
            rises = scratch.shortfalls if number else scratch.refunds
            for at in range(count if life.horizon > 0 else 0):
                year = _year_of_age(life, time[at])
                rise += rises[at]
                if at == count - 1 or _year_of_age(life, time[at + 1]) > year:
                    age = min(max(cohort.table_age + year, 0), loadings.shape[2] - 1)
                    ahead = min(max(cohort.year + year, 0), out.shape[3] - 1)
                    for index in range(loadings.shape[1]):
                        out[cohort.group, cohort.population, index, ahead] += (
                            rise * loadings[cohort.population, index, age]
                        )
                    rise = 0.0


@inner
def _year_of_age(life: Record, time: float) -> int:
    """From now, that in which most of the month up to a time lies."""
    return int(max(life.since_birthday + time - MONTH / 2, 0.0)) // YEAR
