"""Any policy, by listing every pair of times of death. With one life, that is a single list."""

from dewitt.transforms.assumptions.survival import TIE

from .compiled import Floats, Record, Scratch, inner
from .outcomes import outcome
from .quantiles import last_within


@inner
def dying(alive: Floats, at: int) -> float:
    """The chance that a life sees just so many of the moments."""
    return float((alive[at - 1] if at else 1.0) - alive[at])


@inner
def refund(policy: Record, count: int, scratch: Scratch, i: int, j: int) -> tuple[float, int]:
    """What the instalments paid leave of the `Minimum`, and the moment from which that is due."""
    due = i if policy.minimum_on_first_life else max(i, j)
    shortfall = policy.minimum_total - outcome(policy, scratch.paid, i, min(j, due))
    if policy.minimum_by_instalments:
        due = max(due, policy.first_pay_date * policy.step // policy.gap - policy.first_moment)
    return (shortfall if due < count else 0.0), due


@inner
def run_off(
    count: int, scratch: Scratch, shortfall: float, due: int, guess: int
) -> tuple[int, float]:
    """Instalments in full from `due` use up a shortfall: the moment of the last, and its amount."""
    in_full = scratch.paid.in_full
    last = last_within(in_full, count, in_full[due] + shortfall, guess)
    return last, shortfall - (in_full[last] - in_full[due]) if last < count else 0.0


@inner
def fill_values(
    policy: Record, count: int, by_pairs: bool, scratch: Scratch, out: Floats
) -> tuple[int, int]:
    """The present value of each pair. Returns the numbers of rows and columns that can occur."""
    line, in_full, last = scratch.line, scratch.value.in_full, 0
    rows, columns = _possible(line.first_alive, count), _possible(line.second_alive, count)
    for i in range(rows):
        values, short = out[i * columns :], by_pairs
        for j in range(columns):
            values[j] = outcome(policy, scratch.value, i, j)
            # Once the second life has outlived the first, living longer cannot leave more to
            # refund.
            if short:
                shortfall, due = refund(policy, count, scratch, i, j)
                short = shortfall > 0 or j < i
                if shortfall > 0 and policy.minimum_by_instalments:
                    last, trimmed = run_off(count, scratch, shortfall, due, last)
                    values[j] += (
                        in_full[last] - in_full[due] + trimmed * line.discount[min(last, count - 1)]
                    )
                elif shortfall > 0:
                    values[j] += shortfall * line.discount[due]
    return rows, columns


@inner
def _possible(alive: Floats, count: int) -> int:
    while count and alive[count - 1] == 0:
        count -= 1
    return count + 1


@inner
def moments(scratch: Scratch, values: Floats, rows: int, columns: int) -> tuple[float, float]:
    """The mean and variance, measured from one outcome so that a certain value has none."""
    line, centre, mean, square = scratch.line, values[0], 0.0, 0.0
    for i in range(rows):
        own = own_square = 0.0
        for j in range(columns):
            gap = values[i * columns + j] - centre
            own += dying(line.second_alive, j) * gap
            own_square += dying(line.second_alive, j) * gap * gap
        mean += dying(line.first_alive, i) * own
        square += dying(line.first_alive, i) * own_square
    return centre + mean, square - mean * mean


@inner
def quantile(
    scratch: Scratch, values: Floats, rows: int, columns: int, level: float, width: float
) -> float:
    """Sort the outcomes into bins, and again within the bin that holds the quantile, until that
    is no wider than `width`."""
    line, bins = scratch.line, min(rows * columns, scratch.histogram.shape[1])
    chances, least, greatest = scratch.histogram[0], scratch.histogram[1], scratch.histogram[2]
    low, high, below = values[0], values[0], 0.0
    for at in range(rows * columns):
        low, high = min(low, values[at]), max(high, values[at])
    while high - low > width:
        for at in range(bins):
            chances[at], least[at], greatest[at] = 0.0, high, low
        scale = (bins - 0.5) / (high - low)
        for i in range(rows):
            first = dying(line.first_alive, i)
            for j in range(columns):
                value = values[i * columns + j]
                if low <= value <= high:
                    at = int((value - low) * scale)
                    chances[at] += first * dying(line.second_alive, j)
                    least[at], greatest[at] = min(least[at], value), max(greatest[at], value)
        at = 0
        while at < bins - 1 and (below + chances[at] < level - TIE or chances[at] == 0):
            below, at = below + chances[at], at + 1
        low, high = least[at], greatest[at]
    return float(high)
