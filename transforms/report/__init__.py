"""The report of a valuation, made from its published tables."""
