"""The step that reads the basis, or copies a stored one."""

import json

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import watching
from dewitt.flows.run.record import Record, published_run
from dewitt.schemas.basis import MAIN, in_basis
from dewitt.schemas.basis_tables import STORED_BASES, TREND_HISTORY
from dewitt.schemas.market_tables import MARKET_PATHS
from dewitt.transforms.lake.files import folders_of
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.reading.basis import basis_files, notices_of, read_basis
from dewitt.transforms.reading.paths import read_paths
from dewitt.transforms.reading.tables.history import read_history
from dewitt.transforms.storage import located
from dewitt.transforms.validation.formulas import check_formulas
from dewitt.transforms.validation.settings import settings_notices

from . import limits


def ingest_basis(run: Run, record: Record) -> None:
    config, folder, found = run.config, run.folder, record.findings
    limits.check_entries(config)
    check_formulas(config)
    found.notices += settings_notices(config)
    files = (
        file for name in config.basis_names for file in basis_files(config.on_basis(name), folder)
    )
    with watching(list(dict.fromkeys(files)), record.inputs):
        bases = {name: read_basis(config, folder, run.day, name) for name in config.basis_names}
        if config.trend:
            run.staged.lake.write(TREND_HISTORY, run.day, read_history(config.trend, folder))
        if config.markets and config.markets.paths:
            paths = read_paths(
                located(folder, config.markets.paths), config.markets, config.inflation, found
            )
            run.staged.write(MARKET_PATHS, paths)
    # A history that cannot be fitted should stop the run now, and `dewitt check` too.
    run.staged.trend()
    run.staged.write_bases(bases)
    sources: set[str] = set()
    for name, basis in bases.items():
        curves = {"Curve": basis.curve}
        curves |= {"Curve before the start": early} if (early := basis.curve.before_start) else {}
        curves |= {
            f"Index {index}": inflation.curve for index, inflation in basis.inflation.items()
        }
        curves |= {f"Scenario {key}": curve for key, curve in basis.scenario_curves.items()}
        for what, curve in curves.items():
            if curve.source and (name == MAIN or curve.source not in sources):
                found.note(f"{in_basis(name)}{what}: {curve.source}")
                sources.add(curve.source)
        # What a named basis takes from the main one is said once.
        said = {notice.finding for notice in found.notices} if name != MAIN else set()
        found.notices += (each for each in notices_of(basis, name) if each.finding not in said)


def copy_basis(run: Run, record: Record) -> None:
    """In place of reading its files, which may have changed or gone."""
    lake, names = run.output.lake, [name for table in STORED_BASES for name in folders_of(table)]
    for fault in Manifest.of(lake).faults([run.day], in_full=[run.day]):
        if fault.folder in names:
            raise fault
    for table in (table for table in STORED_BASES if lake.files(table, run.day)):
        run.staged.lake.write(table, run.day, lake.read(table, run.day))
    stored = published_run(lake, run.day)
    record.inputs += [
        entry
        for entry in json.loads(stored["inputs"])
        if entry["role"] not in ("policies", "assets")
    ]
    record.findings.note(f"Basis: as stored by run {stored['run_id']}")
