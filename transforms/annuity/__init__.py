"""Survival and annuity mathematics: frames in, frames out.

Times are days from the valuation date on the 30E/360 count, so that they add exactly.
"""
