"""Bundled tables and the sample valuation."""
