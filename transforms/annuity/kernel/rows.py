"""Plain operations on rows of numbers, in compiled code."""

from dewitt.transforms.assumptions.arithmetic import Floats

from .compiled import inlined, inner, unsigned


@inlined
def clear(values: Floats, begin: int, end: int) -> None:
    """Numba's own `values[begin:end] = 0` is several times slower."""
    for at in range(unsigned(begin), unsigned(end)):
        values[at] = 0.0


@inner
def total(values: Floats, count: int) -> float:
    """Eight sums take turns, so that the processor need not wait for each addition."""
    a = b = c = d = e = f = g = h = rest = 0.0
    for block in range(count // 8):
        at = unsigned(8 * block)
        a, b, c, d = a + values[at], b + values[at + 1], c + values[at + 2], d + values[at + 3]
        e, f, g, h = e + values[at + 4], f + values[at + 5], g + values[at + 6], h + values[at + 7]
    for last in range(count // 8 * 8, count):
        rest += values[last]
    return float(((a + b) + (c + d)) + ((e + f) + (g + h)) + rest)


@inner
def count_within(rising: Floats, count: int, limit: float) -> int:
    """How many of the first `count` values are at most the limit."""
    low, high = 0, int(count)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[unsigned(middle)] <= limit else (low, middle)
    return low


@inlined
def last_within(rising: Floats, last: int, limit: float, guess: int) -> int:
    """The last place whose value is at most the limit, or 0. The search begins at a close guess."""
    while guess > 0 and rising[unsigned(guess)] > limit:
        guess -= 1
    while guess < last and rising[unsigned(guess + 1)] <= limit:
        guess += 1
    return guess
