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

ROWS_NAMED = 3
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
    places = found.select("file", "row").unique(maintain_order=True)
    if places.height:
        with_pensions = found.filter(pl.col("amount") != 0).n_unique(["file", "row"])
        is_told = with_pensions >= FEWEST_AT_STAKE
        at_stake = round(float(found["amount"].to_numpy().sum()), 2) if is_told else None
        yield replace(notice, place=_in_words(places), at_stake=at_stake)


def _in_words(places: pl.DataFrame) -> str:
    """The first few rows of the first file."""
    file = places["file"][0]
    rows = places.filter(file=file)["row"].head(ROWS_NAMED).cast(pl.String).to_list()
    named = f"rows {', '.join(rows[:-1])} and {rows[-1]}" if rows[1:] else f"row {rows[0]}"
    more = places.height - len(rows)
    return f"{file}, {named}, and {more:,} more" if more else f"{file}, {named}"
