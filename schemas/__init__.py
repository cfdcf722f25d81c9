"""Columns, tables, the basis and the configuration, each defined once."""
