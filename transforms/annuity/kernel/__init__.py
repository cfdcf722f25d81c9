"""Two lives, expected payments and listed outcomes, in loops compiled by Numba."""
