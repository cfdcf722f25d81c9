"""A distribution on evenly spaced points, ready to be convolved."""

import math

from dewitt.transforms.assumptions.arithmetic import Floats

from .compiled import compiled


@compiled
def place(values: Floats, chances: Floats, scale: float, blur: float, grid: Floats) -> float:
    """Share each scaled outcome among its nearest points, keeping the mean, which is returned.

    The likeliest outcome lies on point 0, so that it is not blurred, and the points wrap round.
    Two points add variance. Where that would be more than `blur`, three points keep it exactly.
    """
    likeliest, total, mean = 0, 0.0, 0.0
    for at in range(len(values)):
        # The months of a year are equally likely, and a last digit must not choose among them.
        if chances[at] > chances[likeliest] * (1 + 1e-9):
            likeliest = at
        total += chances[at]
    origin, added = values[likeliest], 0.0
    for at in range(len(values)):
        step = (values[at] - origin) * scale
        part = step - math.floor(step)
        mean += chances[at] * step
        added += chances[at] * part * (1 - part)
    # The number of points is a power of two.
    reach, wrap = 0.47 * len(grid), len(grid) - 1
    for at in range(len(values)):
        step = min(max((values[at] - origin) * scale, mean - reach), mean + reach)
        point = math.floor(step if added <= blur else step + 0.5)
        part, chance = step - point, chances[at] / total
        if added <= blur:
            grid[point & wrap] += chance * (1 - part)
            grid[(point + 1) & wrap] += chance * part
        else:
            grid[(point - 1) & wrap] += chance * part * (part - 1) / 2
            grid[point & wrap] += chance * (1 - part * part)
            grid[(point + 1) & wrap] += chance * part * (part + 1) / 2
    return mean
