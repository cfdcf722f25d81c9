"""Readers of policy extracts, mortality tables, improvement scales and curves."""
