"""Opening the extracts that a configuration names."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, starmap
from pathlib import Path

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown, watching
from dewitt.flows.run.record import Record
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.policies import POLICY_NAMES
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.benefits.matching import is_matched
from dewitt.transforms.formulas import unknown
from dewitt.transforms.reading.configuration import files_of
from dewitt.transforms.reading.extracts import joining
from dewitt.transforms.reading.extracts.databases import fetch_policies
from dewitt.transforms.reading.extracts.extract import Extract
from dewitt.transforms.reading.extracts.headers import lists_exits
from dewitt.transforms.reading.extracts.sources import open_sources, unread_sheets
from dewitt.transforms.reading.files.delimited import TITLE_ROWS
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import squeezed
from dewitt.transforms.reading.files.workbooks import Sheet

from . import limits

# Each with the names of its files, of which there are several where small ones were joined.
Extracts = Iterable[tuple[list[str], Extract]]


@contextmanager
def opened(run: Run, record: Record) -> Iterator[Extracts]:
    sources = run.config.policies.each_source
    paths = [files_of(source, run.folder) for source in sources]
    every = list(dict.fromkeys(path for some in paths for path in some))
    limits.check_extracts(every)
    with watching([("policies", shown(path, run.folder), path) for path in every], record.inputs):
        yield _extracts(run, record, paths)
    if [files_of(source, run.folder) for source in sources] != paths:
        raise MissingInputError("An extract arrived while the others were being read. Run again.")


def _extracts(run: Run, record: Record, paths: list[list[Path]]) -> Extracts:
    books: dict[Path, dict[str, Sheet]] = {}
    read, sources = Counter[Path](), run.config.policies.each_source
    matcher = partial(is_matched, bases=run.staged.bases().values(), day=run.day)
    for number, (settings, some) in enumerate(zip(sources, paths, strict=True), start=1):
        files: Iterable[joining.File] = (
            (_sheet_of(path, source.sheet), source)
            for path in some
            for source in open_sources(path, settings, books)
        )
        if settings.database:
            query = f"query {number}" if sources[1:] else "the query"
            files = [_fetched(run, record, settings, query)]
            # A database writes its numbers with a point.
            settings = settings.model_copy(update={"decimal": settings.decimal or "."})
        reader = partial(
            Extract,
            settings=settings,
            own=run.config.own_columns,
            findings=record.findings,
            is_matched=matcher,
            day=run.day,
        )
        files = starmap(partial(_with_columns_for_formulas, run.config, settings), files)
        for names, extract in joining.extracts(files, reader):
            read.update(names)
            for name in (name for name in names if read[name] > 1):
                raise InputError(f"{name} is named twice under [policies]. Leave one out.")
            yield [shown(name, run.folder) for name in names], extract
    ignored = {squeezed(name) for source in sources for name in source.ignore}
    for path, sheets in books.items():
        others = (
            n for n in sheets if _sheet_of(path, n) not in read and squeezed(n) not in ignored
        )
        unread = (name for name in others if any(islice(sheets[name].rows(), TITLE_ROWS)))
        record.findings.notices += unread_sheets(path, unread, run.config.policies, "[policies]")


def _with_columns_for_formulas(
    config: Config, settings: PolicySettings, path: Path, source: Source
) -> joining.File:
    """A name that no column has is more likely mistyped in its formula than missing here."""
    readings = settings.each_tranche.values()
    given = [name for own in readings for name in (*own.columns, *own.defaults, *own.derive)]
    known = [*POLICY_NAMES, *config.policies.carried, *given, *source.headers]
    for key, formula in () if lists_exits(source.headers, settings) else config.formulas.items():
        for name in (name for name in formula if squeezed(name) not in map(squeezed, known)):
            raise InputError(f"{key}: {unknown(formula, name, known)} It is not in {path.name}.")
    return path, source


def _sheet_of(path: Path, sheet: str) -> Path:
    return path.with_name(f"{path.name}, sheet {sheet}") if sheet else path


def _fetched(run: Run, record: Record, settings: PolicySettings, name: str) -> joining.File:
    source, digest = fetch_policies(settings, run.day, run.folder, run.work / name)
    record.inputs.append({"role": "policies", "file": name, "sha256": digest})
    return Path(name), source
