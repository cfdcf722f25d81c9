"""A date's report, its version for a board, and its workbook."""

from dewitt.flows.run.record import published
from dewitt.schemas.basis_settings import Document
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.report.page import page
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.sections.accounts import Accounts, since_previous
from dewitt.transforms.report.workbook import workbook


def render(valuation: Valuation, document: Document, accounts: Accounts | None = None) -> bytes:
    """A workbook's accounts are those given, or else those since the previous date."""
    report, lake = Report(valuation, document), valuation.lake
    if document != "workbook":
        return page(report)
    if not accounts and (earlier := lake.neighbours(valuation.day)[0]):
        accounts = since_previous(published(lake, earlier), valuation)
    return workbook(report, accounts)
