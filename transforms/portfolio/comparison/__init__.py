"""One valuation against the one before."""
