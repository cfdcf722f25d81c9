"""Writing one of a published date's documents on request."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from dewitt.schemas.basis_settings import Document
from dewitt.transforms.lake.files import write_whole
from dewitt.transforms.portfolio.accounts.reconciliation import Stated
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.report.sections.accounts import Accounts

from . import periods
from .publishing.access import with_output
from .publishing.disk import move
from .publishing.documents import render
from .publishing.workspace import locked
from .run.context import Output
from .run.record import intact


def write_report(
    config: Path, day: date | None, document: Document, first: date | None, stated: Stated
) -> Path:
    """With a `first` date, the accounts are from then, on every basis."""

    def work(output: Output) -> Path:
        with locked(output):
            valuation, accounts = intact(output.lake, day), None
            now, then = read_config(config), valuation.config
            # A date may have been valued before these were given.
            labels = {key: getattr(then, key) or getattr(now, key) for key in ("name", "currency")}
            valuation = replace(
                valuation, config=then.model_copy(update=labels | {"wording": now.wording})
            )
            if first:
                bases = {
                    name: periods.accounts(output, config, first, valuation.day, name, None, stated)
                    for name in then.basis_names
                }
                accounts = Accounts(first, bases, stated)
            partial, path = output.root / ".report", output.report(valuation.day, document)
            write_whole(partial, render(valuation, document, accounts))
            move(partial, path, "Close it and run this again.")
        return path

    return with_output(config, work, writes=True)
