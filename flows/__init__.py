"""The steps of a valuation in order, publishing, Prefect wiring and the command line."""
