"""The totals in SQL, and the lake as SQL tables."""
