"""Figures for the whole book and its segments: partial sums from the engine, totals in SQL."""
