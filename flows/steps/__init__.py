"""The steps of a valuation. Each reads and writes tables of a lake."""
