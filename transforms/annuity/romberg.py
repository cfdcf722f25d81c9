"""Continuous payment as the limit of ever finer instalments."""

# Where it is smooth, paying at the middle of each of n cells errs by a/n² + b/n⁴ + …, and this
# blend of 1, 2 and 4 cells cancels both terms.
ROMBERG = ((1, 1 / 45), (2, -20 / 45), (4, 64 / 45))
