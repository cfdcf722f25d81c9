"""How the EPV responds to lower mortality in each future year, in one pass each way.

`batch` has the lower mortality, and `usual` the same policies with the basis's own.
"""

from dewitt.transforms.assumptions.calendar import YEAR

from . import enumeration, states
from .compiled import Batch, Chain, Floats, Outcomes, Record, Scratch, compiled, inner
from .loops import WHOLE_PIECE
from .outcomes import add_up
from .timeline import fill_survival, lay_out


@inner
def _prepare(
    batch: Batch, usual: Batch, row: int, scratch: Scratch, chain: Chain, pairs: Floats
) -> tuple[int, int, int]:
    """Fill the chain, but for its values. Returns the number of moments, and the rows and columns
    of `pairs`, which has any refund that the outcomes lack."""
    policy, line, probability = batch.policies[row], scratch.line, batch.lives[row, 1].probability
    count, rows, columns = lay_out(batch, row, 1, WHOLE_PIECE, line), 0, 0
    if add_up(batch, row, count, scratch):
        rows, columns = enumeration.fill_pairs(policy, count, True, scratch, pairs)
        _keep_refund(policy, scratch.value, rows, columns, pairs[0])
    states.fill_steps(line, probability, count, chain.lower_steps)
    fill_survival(usual, row, count, line, True)
    line.first_alive[count] = line.second_alive[count] = 0.0
    states.fill_steps(line, probability, count, chain.steps)
    states.fill_chances(policy, probability, count, chain.steps, chain.chances)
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
def _mean_refund(scratch: Scratch, refunds: Floats, columns: int, extent: tuple[int, int]) -> float:
    total, chances = 0.0, scratch.chances[: extent[1]]
    for i in range(extent[0]):
        enumeration.fill_chances(scratch.line, i, chances)
        total += enumeration.weighted_sum(refunds[i * columns :], chances)
    return total


@compiled
def add_shocks(
    batch: Batch,
    usual: Batch,
    weights: Floats,
    scratch: Scratch,
    chain: Chain,
    pairs: Floats,
    by_year: Floats,
) -> None:
    """The rise in the EPV if the lower mortality applies from each whole year on.

    It is exact at each monthly date, and linear between them.
    """
    time, chances, values, lower = (
        scratch.line.time,
        chain.chances,
        chain.values,
        chain.lower_values,
    )
    for row in range(len(batch.policies)):
        policy, probability = batch.policies[row], batch.lives[row, 1].probability
        count, rows, columns = _prepare(batch, usual, row, scratch, chain, pairs)
        if min(rows, columns) == 1:
            _absorb_refund(policy, scratch.value, rows, columns, pairs)
        extent = _extent(pairs[0], rows, columns)
        refund = _mean_refund(scratch, pairs[0], columns, extent)
        states.fill_values(policy, count, chain.steps, scratch.value, values)
        states.fill_values(policy, count, chain.lower_steps, scratch.value, lower)
        at = year = 0
        while count and year * YEAR <= time[count - 1]:
            while time[at] < year * YEAR:
                at += 1
            before = time[at - 1] if at else 0.0
            part = (year * YEAR - before) / max(time[at] - before, 1.0)
            early, late = (
                states.gain(chances, values, lower, at),
                states.gain(chances, values, lower, at + 1),
            )
            rise = early + part * (late - early)
            if at < max(extent) and min(rows, columns) > 1:
                states.switch(chain, at + part, probability, count, scratch.line)
                rise += _mean_refund(scratch, pairs[0], columns, extent) - refund
            by_year[year] += weights[row] * rise
            year += 1
