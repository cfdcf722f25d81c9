"""Opening the extracts that a configuration names."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown, watching
from dewitt.flows.run.record import Record
from dewitt.schemas.errors import MissingInputError
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.benefits.spouses import may_have_spouse
from dewitt.transforms.reading.configuration import policy_files
from dewitt.transforms.reading.extracts import joining
from dewitt.transforms.reading.extracts.databases import fetch_policies
from dewitt.transforms.reading.extracts.extract import Extract
from dewitt.transforms.reading.extracts.sources import open_sources

from . import limits

Extracts = Iterable[tuple[list[Path], Extract]]


def _reader(run: Run, record: Record, settings: PolicySettings) -> partial[Extract]:
    assumed = partial(may_have_spouse, bases=run.staged.bases().values())
    own = run.config.own_columns
    return partial(
        Extract, settings=settings, own=own, findings=record.findings, may_have_spouse=assumed
    )


@contextmanager
def from_files(run: Run, record: Record) -> Iterator[Extracts]:
    paths, settings = policy_files(run.config, run.folder), run.config.policies
    limits.check_extracts(paths)
    with watching([("policies", shown(path, run.folder), path) for path in paths], record.inputs):
        sources = (
            (path.with_name(f"{path.name}, sheet {source.sheet}") if source.sheet else path, source)
            for path in paths
            for source in open_sources(path, settings)
        )
        yield joining.extracts(sources, _reader(run, record, settings))
    if policy_files(run.config, run.folder) != paths:
        raise MissingInputError("An extract arrived while the others were being read. Run again.")


@contextmanager
def from_database(run: Run, record: Record) -> Iterator[Extracts]:
    settings = run.config.policies
    source, digest = fetch_policies(settings, run.day, run.folder, run.work / "fetched")
    record.inputs.append({"role": "policies", "file": "the query", "sha256": digest})
    # A database writes its numbers with a point.
    settings = settings.model_copy(update={"decimal": settings.decimal or "."})
    yield joining.extracts([(Path("the query"), source)], _reader(run, record, settings))
