"""A book of valid policies, in which doubts are looked for."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.notices import Notice
from dewitt.schemas.policies import COUNT, TRANCHE
from dewitt.schemas.policy_settings import PolicySettings

# The total of fewer people's pensions would be personal, and a doubt goes into logs.
FEWEST_AT_STAKE = 5


@dataclass(frozen=True)
class Book:
    """`policies` have their `file` and `row`, and `sources` has the settings of each file."""

    policies: pl.LazyFrame
    bases: Mapping[str, Basis]
    sources: Mapping[str, PolicySettings]
    day: date

    @property
    def basis(self) -> Basis:
        return self.bases[MAIN]

    def each_source(self) -> Iterator[tuple[PolicySettings, pl.Expr]]:
        """The settings of each, and which policies were read by them."""
        files = defaultdict(list)
        for name, settings in self.sources.items():
            files[id(settings)].append(name)
        for names in files.values():
            yield self.sources[names[0]], pl.col("file").is_in(names)

    def readings(self) -> Iterator[tuple[PolicySettings, pl.Expr]]:
        """The same for each tranche of each source."""
        for source, in_source in self.each_source():
            for name, settings in source.each_tranche.items():
                yield settings, in_source & (pl.col(TRANCHE) == name) if name else in_source

    def states(self, fact: Callable[[PolicySettings], bool]) -> pl.Expr:
        """Whether a policy was read by settings that state a fact."""
        stated = (rows for settings, rows in self.readings() if fact(settings))
        return pl.any_horizontal(False, *stated)

    def where(self, suspect: pl.Expr, notice: Notice) -> Iterator[Notice]:
        return about(self.policies.filter(suspect), notice)


def about(rows: pl.LazyFrame, notice: Notice) -> Iterator[Notice]:
    """The notice with the place of these rows, if there are any. Those of policies give the yearly
    amounts at stake."""
    are_policies = {"annual_amount", "count"} <= set(rows.collect_schema())
    amount = pl.col("annual_amount") * COUNT if are_policies else pl.lit(None, pl.Float64)
    found = rows.select("file", "row", amount=amount).collect()
    if count := found.select("file", "row").n_unique():
        file, row, _ = found.row(0)
        more = f", and {count - 1:,} more" if count > 1 else ""
        is_told = are_policies and count >= FEWEST_AT_STAKE
        at_stake = round(float(found["amount"].to_numpy().sum()), 2) if is_told else None
        yield replace(notice, place=f"{file}, row {row}{more}", at_stake=at_stake)
