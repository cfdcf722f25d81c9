"""Reading files, annuity mathematics, portfolio analyses and the report."""
