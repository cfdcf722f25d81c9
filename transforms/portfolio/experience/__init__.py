"""Actual against expected deaths."""
