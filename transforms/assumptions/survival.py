"""Survival probabilities, life expectancy and lifetime quantiles, as expressions.

Lives that meet the same rates form a cohort. The cohorts' life tables lie end to end in one frame,
a row for each year of age from the present one, and each life knows where its own begins.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Basis

from .arithmetic import look_up, power, ratio
from .calendar import MONTH, YEAR, whole_years
from .mortality import PATH, PATH_NUMBER, last_widowed_age, path_of, rates_ahead

# What `with_survival` adds for each life: where its table begins, the days until it is surely
# dead, the days since its last birthday, and its table's survivors at its exact age.
PLACE = ("offset", "horizon", "since_birthday", "survivors")
# Where a couple's lifetimes are `dependent`, each life also has a place on its table for the
# widowed.
WIDOWED = {life: f"{life}_widowed" for life in LIVES}

# Stands for the infinite force of a year with q = 1: nobody lasts a day of it.
CERTAIN_DEATH_FORCE = 1e9
# Probabilities closer than this are equal, so that rounding cannot move a quantile.
TIE = 1e-12


@dataclass(frozen=True)
class Survival:
    """`table` has `alive` and `dying`; unless deaths are `uniform` for all, the forces too."""

    table: pl.DataFrame
    uniform: bool

    def column(self, name: str, row: pl.Expr) -> pl.Expr:
        return look_up(self.table[name], row)

    def probability(self, time: pl.Expr, life: str = "") -> pl.Expr:
        """That the life is alive at a time. Zero for one that is dead or absent."""
        offset, horizon, since_birthday, survivors = (pl.col(name + life) for name in PLACE)
        elapsed = since_birthday + pl.min_horizontal(time, horizon)
        year = whole_years(elapsed)
        row, fraction = offset + year, ratio(elapsed - year * YEAR, YEAR)
        linear = ratio(self._linear(row, fraction), survivors)
        if self.uniform:
            return linear
        exposure = self._exposure(row, fraction) - self._exposure(
            offset, ratio(since_birthday, YEAR)
        )
        curved = (time < horizon) * (-exposure).exp()
        if not self.table["linear"][1:].any():
            return curved
        return pl.when(self.column("linear", offset)).then(linear).otherwise(curved)

    def _linear(self, row: pl.Expr, fraction: pl.Expr) -> pl.Expr:
        return self.column("alive", row) - self.column("dying", row) * fraction

    def _exposure(self, row: pl.Expr, fraction: pl.Expr) -> pl.Expr:
        if (self.table["bend"] > 0).any():
            fraction = _share_of_force(
                fraction, self.column("bend", row), self.column("growth", row)
            )
        return self.column("force_before", row) + self.column("force", row) * fraction

    def expectancy(self, life: str = "") -> pl.Expr:
        """The complete expectation of life, in years."""
        rest = YEAR - pl.col(f"since_birthday{life}")
        this_year = pl.sum_horizontal(
            weight * self.probability(rest * node, life) for node, weight in _nodes(self.uniform)
        )
        later = ratio(
            self.column("lived_later", pl.col(f"offset{life}")), pl.col(f"survivors{life}")
        )
        return ratio(rest, YEAR) * this_year + later.fill_nan(0.0)

    def lifetime_quantile(self, lives: pl.DataFrame, level: float, life: str = "") -> pl.Series:
        """The days within which the life dies with probability `level`."""
        offset, horizon, since_birthday, survivors = (pl.col(name + life) for name in PLACE)
        row, last, target = pl.col("row"), pl.col("last"), pl.col("target")
        search = lives.select(
            *(name + life for name in PLACE),
            row=offset.cast(pl.UInt32),
            last=(offset + whole_years(since_birthday + horizon)).cast(pl.UInt32),
            target=survivors * ((1 - level) * (1 + TIE)),
        )
        # A binary search for the last birthday at which more than the target are alive.
        for bit in reversed(range(int(search.select((last - row).max()).item() or 0).bit_length())):
            trial = pl.col("trial")
            search = search.with_columns(trial=pl.min_horizontal(row + 2**bit, last))
            outlives = self.column("alive", trial) > target
            search = search.with_columns(row=pl.when(outlives).then(trial).otherwise(row))
        year, target = row - offset, survivors * (1 - level)
        fraction = ratio(self.column("alive", row) - target, self.column("dying", row))
        if not self.uniform:
            search = search.with_columns(curved=self._curved_fraction(search, level, life))
            fraction = pl.when(self.column("linear", row)).then(fraction).otherwise("curved")
        days = pl.when(horizon > 0).then((year + fraction) * YEAR - since_birthday).otherwise(0.0)
        return search.select(days).to_series()

    def _curved_fraction(self, search: pl.DataFrame, level: float, life: str) -> pl.Series:
        """Where in its year the force has added up to -ln(1 - level), by bisection."""
        offset, fraction = pl.col(f"offset{life}"), pl.col("fraction")
        so_far = self._exposure(offset, ratio(pl.col(f"since_birthday{life}"), YEAR))
        search = search.with_columns(fraction=0.0, target=so_far - float(np.log1p(-level)))
        for bit in range(1, 48):
            trial = fraction + 0.5**bit
            short = self._exposure(pl.col("row"), trial) < pl.col("target")
            search = search.with_columns(fraction=pl.when(short).then(trial).otherwise(fraction))
        return search["fraction"]


def _share_of_force(fraction: pl.Expr, bend: pl.Expr, growth: pl.Expr) -> pl.Expr:
    """How much of a year's force has acted: the share `bend` grows as in Makeham's law."""
    growing = ratio(power(growth, fraction) - 1, growth - 1)
    return pl.when(bend > 0).then(fraction + bend * (growing - fraction)).otherwise(fraction)


def _nodes(uniform: bool) -> list[tuple[float, float]]:
    """Gauss–Legendre points on 0 to 1. One is exact where survival is linear."""
    nodes, weights = np.polynomial.legendre.leggauss(1 if uniform else 10)
    return [(float(x + 1) / 2, float(w) / 2) for x, w in zip(nodes, weights, strict=True)]


def _is_linear(basis: Basis) -> list[bool]:
    """For each mortality entry, whether deaths fall evenly within a year of age."""
    laws = (entry.table.law for entry in basis.mortality)
    return [law.linear if law else basis.fractional_ages == "udd" for law in laws]


def is_dependent(basis: Basis) -> pl.Expr:
    """Whether both lives are alive, and the death of one would change the other's rates."""
    changes = [at for at, entry in enumerate(basis.mortality) if entry.widowed]
    either = pl.any_horizontal(pl.col(f"entry{life}").is_in(changes) for life in LIVES)
    return pl.col("alive") & pl.col("alive_2") & either


def can_be_widowed(life: str, basis: Basis) -> pl.Expr:
    """And outlive the month: past the end of that table, nobody does."""
    return is_dependent(basis) & (path_of(life)["table_age"] <= last_widowed_age(life, basis))


def with_survival(terms: pl.DataFrame, basis: Basis) -> tuple[pl.DataFrame, Survival]:
    """The terms with each life's `PLACE` in the life tables, and those tables.

    They also gain `dependent`, and the time by which the `last_death` is certain.
    """
    keys, terms = ["path", "multiplier"], terms.with_columns(dependent=is_dependent(basis))
    places = {life: (life, pl.col(f"alive{life}"), path_of(life)) for life in LIVES}
    if basis.has_widowed_rates:
        places |= {
            WIDOWED[life]: (
                life,
                can_be_widowed(life, basis),
                path_of(life) | {"widowed": pl.lit(1, pl.Int64)},
            )
            for life in LIVES
        }
    lives = {
        place: terms.lazy()
        .with_row_index("living")
        .filter(alive)
        .select("living", **path, multiplier=f"multiplier{life}")
        .with_columns(path=PATH_NUMBER)
        .collect(engine="in-memory")
        for place, (life, alive, path) in places.items()
    }
    cohorts = pl.concat(lives.values()).drop("living").unique(keys).with_row_index("cohort")
    uniform = all(_is_linear(basis))
    table = _life_tables(cohorts, basis, uniform)
    # Row 0 is a table with nobody in it, for the dead and the absent.
    offsets = (table.drop_in_place("ahead") == 0).arg_true().cast(pl.Int64) + 1
    years = offsets.shift(-1, fill_value=table.height + 1) - offsets - 1
    cohorts = cohorts.with_columns(offset=offsets, years=years)
    nobody = pl.DataFrame({name: [name == "linear"] for name in table.columns}).cast(table.schema)
    survival = Survival(pl.concat([nobody, table], rechunk=True), uniform)
    for life, living in lives.items():
        found = living.select("living", *keys).join(
            cohorts.select(*keys, "offset", "years"), on=keys, maintain_order="left"
        )
        offset, years = (
            pl.zeros(terms.height, pl.Int64, eager=True).scatter(found["living"], found[name])
            for name in ("offset", "years")
        )
        age, alive = pl.col(f"age{places[life][0]}"), places[life][1]
        since_birthday = pl.when(alive).then(age - whole_years(age) * YEAR).otherwise(0.0)
        row, fraction = pl.col(f"offset{life}"), ratio(since_birthday, YEAR)
        survivors = survival._linear(row, fraction)
        if not uniform:
            curved = (-survival._exposure(row, fraction)).exp()
            survivors = pl.when(survival.column("linear", row)).then(survivors).otherwise(curved)
        terms = terms.with_columns(offset.alias(f"offset{life}")).with_columns(
            (pl.lit(years) * YEAR - since_birthday).alias(f"horizon{life}"),
            since_birthday.alias(f"since_birthday{life}"),
            pl.when(alive).then(survivors).otherwise(1.0).alias(f"survivors{life}"),
        )
    horizons = (pl.col(f"horizon{place}") for place in places)
    # Either may be widowed in the last month of the usual table, and then see one more.
    last = pl.max_horizontal(horizons) + pl.col("dependent") * (2 * MONTH)
    return terms.with_columns(last_death=last), survival


def _life_tables(cohorts: pl.DataFrame, basis: Basis, uniform: bool) -> pl.DataFrame:
    """Each cohort's years until death is certain, and one more in which nobody is alive."""
    paths = cohorts.select("path", *PATH).unique("path")
    # A stress can take a life below its table's first age; the nearest rate then serves.
    rates = rates_ahead(paths, basis).with_columns(
        pl.col("qx").backward_fill().over("path").fill_null(1.0)
    )
    spans = rates.with_row_index("row").group_by("path").agg(pl.min("row"), length=pl.len())
    row = pl.col("row") + pl.min_horizontal("ahead", pl.col("length") - 1)
    base = look_up(rates["qx"], row)
    rated = (base * look_up(rates["factor"], row) * pl.col("multiplier")).clip(upper_bound=1)
    qx, alive = pl.col("qx"), pl.col("alive")
    table = (
        cohorts.join(spans, on="path")
        .sort("cohort")
        .select(
            "cohort",
            "entry",
            "multiplier",
            "row",
            "length",
            ahead=pl.int_ranges(pl.col("length") + 1),
        )
        .explode("ahead", empty_as_null=False)
        .select(
            "cohort",
            "ahead",
            *([] if uniform else [pl.col("entry"), look_up(rates["age"], row)]),
            qx=pl.when(base == 1).then(1.0).otherwise(rated),
        )
        .with_columns(
            alive=pl.when(pl.col("ahead") == 0)
            .then(1.0)
            .otherwise(1 - qx.shift())
            .cum_prod()
            .over("cohort")
        )
        .filter((alive > 0) | (alive.shift() > 0))
        .with_columns(dying=alive * qx)
    )
    lived = alive - 0.5 * pl.col("dying")
    if not uniform:
        table = _with_forces(table, basis)
        curved = alive * pl.sum_horizontal(
            weight
            * (
                -pl.col("force") * _share_of_force(pl.lit(node), pl.col("bend"), pl.col("growth"))
            ).exp()
            for node, weight in _nodes(uniform)
        )
        lived = pl.when("linear").then(lived).otherwise(curved)
    later = (lived * (pl.col("ahead") > 0)).cum_sum(reverse=True).over("cohort")
    return table.with_columns(lived_later=later).drop("cohort", "qx")


def _with_forces(table: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """Each year's total `force`, and how it is spread over the year."""
    laws = [entry.table.law for entry in basis.mortality]

    def by_entry(values: list[float] | list[bool]) -> pl.Expr:
        return look_up(pl.Series(values), pl.col("entry"))

    growth = by_entry([float(law.growth) if law else 1.0 for law in laws])
    scale = by_entry([float(law.scale) if law else 0.0 for law in laws])
    constant = by_entry([float(law.constant) if law else 0.0 for law in laws])
    growing = scale * power(growth, pl.col("age")) * ratio(growth - 1, growth.log())
    force = (-(-pl.col("qx")).log1p()).clip(upper_bound=CERTAIN_DEATH_FORCE)
    return table.with_columns(
        linear=by_entry(_is_linear(basis)),
        growth=growth,
        bend=pl.when(scale > 0).then(ratio(growing, growing + constant)).otherwise(0.0),
        force=force,
        force_before=force.shift(fill_value=0.0).cum_sum().over("cohort"),
    )
