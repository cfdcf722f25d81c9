"""The section that gives all that is needed to reproduce the figures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import MAIN, Basis, Curve
from dewitt.schemas.results import POLICIES
from dewitt.transforms.report.assumptions import Assumption, assumptions, models
from dewitt.transforms.report.exhibits import Figure, Row, Section, Table, percent
from dewitt.transforms.report.privacy import without_personal_entries
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted

_HEADINGS = ["Assumption", "Is"]
_LOADINGS = {
    "mortality_multiplier": (1, "a multiplier of the death rates"),
    "age_rating": (0, "years added to the age"),
}


def basis(report: Report) -> Section:
    whole = bases = report.valuation.bases()
    if report.is_for_board:
        bases = {
            n: without_personal_entries(each, report.policies, report.valuation.day)
            for n, each in whole.items()
        }
    words = report.words
    main = list(assumptions(bases[MAIN], words))
    tables = [Table("The main basis", _HEADINGS, [*main, _loadings(report)])]
    for name in report.valuation.config.bases:
        rows = _differences(main, list(assumptions(bases[name], words)))
        tables.append(Table(f"Where {name} differs", _HEADINGS, rows or [("Nothing", "")]))
    if rows := list(models(report.valuation.config, report.scenarios_shown)):
        tables.append(Table("The risks and scenarios", _HEADINGS, rows))
    if report.document == "workbook":
        tables = [replace(table, rows=_without_ids(table.rows)) for table in tables]
    curves: dict[Curve, str] = {}
    for name, each in bases.items():
        for title, curve in _curves(each):
            curves.setdefault(curve, title + ((f", on {name}") if (name != MAIN) else ""))
    tables += [
        _listed(title, curve)
        for curve, title in curves.items()
        if curve.terms[1:] and not curve.is_of_segments
    ]
    lead = "These assumptions, with the data and the tables that they name, give every figure."
    if any(bases[name] is not whole[name] for name in bases):
        lead += " Those that may be about a few people are in the full report alone."
    return Section("basis", "The basis", lead, tables)


def _without_ids(rows: Sequence[Row]) -> list[Row]:
    hidden = ["For named policies", "See the full report"]
    return [hidden if re.search(r"(?i)(policy|life)_id", str(row)) else row for row in rows]


def _differences(main: list[Assumption], own: list[Assumption]) -> list[Assumption]:
    """A kind of assumption is a list in which the first match applies, so it is given whole."""

    def of(kind: str, rows: list[Assumption]) -> list[Assumption]:
        return [row for row in rows if row[0].partition(",")[0] == kind]

    kinds = dict.fromkeys(name.partition(",")[0] for name, _ in (*own, *main))
    changed = (kind for kind in kinds if of(kind, own) != of(kind, main))
    return [row for kind in changed for row in of(kind, own) or [(kind, "Not allowed for")]]


def _loadings(report: Report) -> Assumption:
    if not report.valuation.partitions():
        return "Loadings", "Any were in the data, which is no longer stored."
    said, policies = [], report.valuation.scan(POLICIES)
    for column, (usual, what) in _LOADINGS.items():
        both = pl.concat(policies.select(own=name) for name in (column, f"{column}_2"))
        own = both.filter(pl.col("own") != usual).collect().to_series().sort()
        if len(own):
            span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (own[0], own[-1])))
            # Each end of the span is one person's.
            span = "" if report.is_for_board else f" ({span})"
            said.append(f"For {counted(len(own), 'life', 'lives')}, the data gives {what}{span}.")
    return "Loadings", " ".join(said) or "No life has a loading of its own."


def _curves(basis: Basis) -> Iterator[tuple[str, Curve]]:
    yield "Interest", basis.curve
    if basis.curve.before_start:
        yield "Interest before the start", basis.curve.before_start
    yield from ((f"Inflation, {name}", index.curve) for name, index in basis.inflation.items())
    yield from ((f"Interest in {name}", curve) for name, curve in basis.scenario_curves.items())


def _listed(title: str, curve: Curve) -> Table:
    decimals = 2 * any(term % 1 for term in curve.terms)
    rows: list[Row] = [
        [Figure(term, decimals), percent(rate, decimals=4)]
        for term, rate in zip(curve.terms, curve.rates, strict=True)
    ]
    note = (
        "These are spot rates, compounded yearly, with any spread. The forward rate is level "
        "between terms, and the last one continues."
    )
    return Table(
        f"{title}: the rate for each term in years", ["Term", "Rate"], rows, [note], "pairs"
    )
