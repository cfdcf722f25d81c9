"""Prefect: the flow, a server for it, and its schedule. Nothing else imports Prefect."""
