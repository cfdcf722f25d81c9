"""Each section is a function of a `Report`, and gives None if it has nothing to show."""

from collections.abc import Callable, Sequence

from dewitt.transforms.report.exhibits import Section
from dewitt.transforms.report.report import Report

from . import (
    assets,
    basis,
    cash_flows,
    changes,
    controls,
    decisions,
    individuals,
    membership,
    risks,
)

Maker = Callable[[Report], Section | None]
BODY: Sequence[Maker] = (
    assets.funding,
    decisions.contributions,
    decisions.capital_by_risk,
    changes.movements,
    changes.history,
    risks.funds,
    risks.sensitivities,
    membership.membership,
    membership.bases,
    membership.segments,
    cash_flows.cash_flows,
    risks.capital,
    changes.experience,
    controls.controls,
)
APPENDICES: Sequence[Maker] = (
    basis.basis,
    cash_flows.interest_risk,
    risks.distribution,
    individuals.individuals,
    controls.inputs,
)


def sections(report: Report, makers: Sequence[Maker]) -> list[Section]:
    return [section for make in makers if (section := make(report))]
