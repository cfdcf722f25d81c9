"""Valuation of life annuities."""
