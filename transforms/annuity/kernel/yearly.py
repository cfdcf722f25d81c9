"""Present values gathered at whole years, and kept apart by what would move them."""

import math

import numpy as np

from dewitt.transforms.annuity.romberg import ROMBERG
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import YEAR

from .arrays import DISCOUNT, EXPECTED_SUM, TIME, WORK, Arrays
from .compiled import Record, compiled, inlined, inner
from .expected import expect, on_survival, prepare, present_value
from .timeline import WHOLE_PIECE, lay_out

FIXED, EARLY, LEVEL, INCREASED = range(4)


@compiled
def gather(
    arrays: Arrays,
    classes: Record,
    sizes: Floats,
    increases: Floats,
    line: Floats,
    refunds: Floats,
    out: Floats,
    values: Floats,
) -> None:
    """As `annuity.yearly_values` describes `out` and `values`."""
    for row in range(len(arrays.policies)):
        policy, parts, is_fixed = arrays.policies[row], out[classes[row]], False
        for number in range(arrays.sums.shape[1]):
            is_fixed |= arrays.sums[row, number].amount != 0
        for cells, weight in ROMBERG:
            lay_out(arrays, row, cells, WHOLE_PIECE, line)
            prepare(policy, line)
            expect(policy, line, refunds)
            present_value(policy, line)
            size = sizes[row] * (weight if policy.step == 1 else 1.0)
            for at in range(policy.count if is_fixed or policy.minimum_total > 0 else 0):
                fixed = (line[EXPECTED_SUM, at] - on_survival(line, at)) * line[DISCOUNT, at]
                if policy.has_sums:
                    line[WORK, at] -= fixed
                    _share(parts[FIXED], line[TIME, at] / YEAR, size * fixed)
            values[row] += _gather_runs(policy, line, increases[row], size, parts)
            if policy.step > 1:
                break


@inner
def _gather_runs(policy: Record, line: Floats, due: float, size: float, parts: Floats) -> float:
    """The dates between one whole year or increase and the next go together, at their mean time."""
    times, worth, at, value = line[TIME], line[WORK], 0, 0.0
    # When the first increase still to come is first paid.
    rises = policy.start + policy.first_change * policy.step + policy.changes_made * YEAR
    rises = rises if due < math.inf else math.inf
    while at < policy.count:
        opens = times[at]
        origin = rises if opens >= rises else 0.0
        years = math.floor((opens - origin) / YEAR)
        closes = origin + (years + 1) * YEAR
        closes = min(
            closes, policy.start if opens < policy.start else rises if opens < rises else closes
        )
        paid = timed = 0.0
        while at < policy.count and times[np.uint64(at)] < closes:
            each = worth[np.uint64(at)]
            paid, timed, at = paid + each, timed + each * times[np.uint64(at)], at + 1
        time = timed / paid if paid else opens
        if opens >= rises:
            last = due + years * YEAR
            year = min(math.floor(last / YEAR) + 1, parts.shape[1] - 1)
            _share(parts[INCREASED:, year], (time - last) / YEAR, size * paid)
        else:
            _share(parts[EARLY if opens < policy.start else LEVEL], time / YEAR, size * paid)
        value += size * paid * (opens >= policy.start)
    return value


@inlined
def _share(years: Floats, time: float, amount: float) -> None:
    """Between the whole years on either side, so that the mean time is kept."""
    time = min(time, len(years) - 1.0)
    year = min(max(int(time), 0), len(years) - 2)
    years[year] += amount * (1 - (time - year))
    years[year + 1] += amount * (time - year)
