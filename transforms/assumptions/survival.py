"""Survival probabilities, life expectancy and lifetime quantiles, as expressions.

Lives that meet the same rates form a cohort. The cohorts' life tables lie end to end in one frame,
a row for each year of age from the present one, and each life knows where its own begins.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, Basis, Law

from .arithmetic import Floats, Integers, look_up, power, ratio, sum_of
from .calendar import YEAR, whole_years
from .mortality import (
    IF_WIDOWED,
    PATH_NUMBER,
    last_widowed_ages,
    path_of,
    rates_ahead,
)

# What `with_survival` adds for each life beside its `cohort`: where its table begins, the days
# until it is surely dead, the days since its last birthday, and the survivors at its exact age.
IN_LIFE_TABLE = ("offset", "horizon", "since_birthday", "survivors")
# Where a couple's lifetimes are `dependent`, each life also has a cohort for when it is widowed.
WIDOWED = {life: f"{life}_widowed" for life in LIVES}
# Stands for the infinite force of a year with q = 1: nobody lasts a day of it.
CERTAIN_DEATH_FORCE = 1e9
# Probabilities closer than this are equal, so that rounding cannot move a quantile.
TIE = 1e-12


@dataclass(frozen=True)
class Survival:
    """`table` has `alive` and `dying`; unless deaths are `uniform` for all, the forces too.

    Each of the `cohorts` has `width` rows, and nobody outlives its `years`. Cohort 0 comes before
    them, and is for the dead and the absent.
    """

    cohorts: pl.DataFrame
    table: pl.DataFrame
    years: Integers
    width: int
    uniform: bool

    def stressed(self, basis: Basis, multiplier: float = 1.0, age_shift: int = 0) -> "Survival":
        """The same cohorts on other mortality."""
        shifted = pl.col("table_age", "selection_age") + age_shift
        return life_tables(
            self.cohorts.with_columns(shifted, pl.col("multiplier") * multiplier), basis
        )

    def column(self, name: str, row: pl.Expr) -> pl.Expr:
        return look_up(self.table[name], row)

    def probability(self, time: pl.Expr, life: str = "") -> pl.Expr:
        """That the life is alive at a time. Zero for one that is dead or absent."""
        offset, horizon, since_birthday, survivors = (pl.col(name + life) for name in IN_LIFE_TABLE)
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
        if not self.table["linear"][self.width :].any():
            return curved
        return pl.when(self.column("linear", offset)).then(linear).otherwise(curved)

    def _linear(self, row: pl.Expr, fraction: pl.Expr) -> pl.Expr:
        return self.column("alive", row) - self.column("dying", row) * fraction

    def _exposure(self, row: pl.Expr, fraction: pl.Expr) -> pl.Expr:
        if (self.table["gompertz_share"] > 0).any():
            fraction = _share_of_force(
                fraction, self.column("gompertz_share", row), self.column("growth", row)
            )
        return self.column("force_before", row) + self.column("force", row) * fraction

    @cached_property
    def _lived_later(self) -> pl.Series:
        """The years that each cohort lives after its next birthday."""
        alive, force = pl.col("alive"), pl.col("force")
        lived = alive - 0.5 * pl.col("dying")
        if not self.uniform:
            law = pl.col("gompertz_share"), pl.col("growth")
            curved = alive * sum_of(
                weight * (-force * _share_of_force(pl.lit(node), *law)).exp()
                for node, weight in _nodes(self.uniform)
            )
            lived = pl.when("linear").then(lived).otherwise(curved)
        by_year = self.table.select(lived).to_numpy().reshape(-1, self.width)
        return pl.Series(by_year[:, :0:-1].cumsum(axis=1)[:, -1])

    def expectancy(self, life: str = "") -> pl.Expr:
        """The complete expectation of life, in years."""
        rest = YEAR - pl.col(f"since_birthday{life}")
        this_year = sum_of(
            weight * self.probability(rest * node, life) for node, weight in _nodes(self.uniform)
        )
        later = ratio(
            look_up(self._lived_later, pl.col(f"cohort{life}")), pl.col(f"survivors{life}")
        )
        return ratio(rest, YEAR) * this_year + later.fill_nan(0.0)

    def lifetime_quantile(self, lives: pl.DataFrame, level: float, life: str = "") -> pl.Series:
        """The days within which the life dies with probability `level`."""
        offset, horizon, since_birthday, survivors = (pl.col(name + life) for name in IN_LIFE_TABLE)
        row, last, target = pl.col("row"), pl.col("last"), pl.col("target")
        search = lives.select(
            *(name + life for name in IN_LIFE_TABLE),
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


NO_SURVIVAL = Survival(
    pl.DataFrame(), pl.DataFrame({"alive": [0.0, 0.0]}), np.zeros(1, int), 2, True
)


def survival_over(lives: pl.DataFrame, basis: Basis, days: float | pl.Series) -> pl.DataFrame:
    """From the lives' terms, the chance that each is `alive` so many days from now."""
    placed, survival = with_survival(lives.with_columns(days=days), basis)
    time = pl.col("days").cast(pl.Float64)
    return placed.select(survival.probability(time, life).alias(f"alive{life}") for life in LIVES)


def _share_of_force(fraction: pl.Expr, gompertz_share: pl.Expr, growth: pl.Expr) -> pl.Expr:
    """How much of a year's force has acted: its `gompertz_share` grows as in Makeham's law."""
    growing = ratio(power(growth, fraction) - 1, growth - 1)
    return (
        pl.when(gompertz_share > 0)
        .then(fraction + gompertz_share * (growing - fraction))
        .otherwise(fraction)
    )


def _nodes(uniform: bool) -> list[tuple[float, float]]:
    """Gauss–Legendre points on 0 to 1. One is exact where survival is linear."""
    nodes, weights = np.polynomial.legendre.leggauss(1 if uniform else 10)
    return [(float(x + 1) / 2, float(w) / 2) for x, w in zip(nodes, weights, strict=True)]


def _is_linear(basis: Basis) -> list[bool]:
    """For each mortality entry, whether deaths fall evenly within a year of age."""
    laws = (entry.table.law for entry in basis.mortality)
    return [law.linear if law else basis.fractional_ages == "udd" for law in laws]


def has_widowed_rates(basis: Basis) -> pl.Expr:
    """Whether the death of one life would change the other's rates."""
    changes = [at for at, entry in enumerate(basis.mortality) if entry.widowed]
    return pl.any_horizontal(pl.col(f"entry{life}").is_in(changes) for life in LIVES).fill_null(
        False
    )


def is_dependent(basis: Basis) -> pl.Expr:
    return pl.col("alive") & pl.col("alive_2") & has_widowed_rates(basis)


def with_survival(terms: pl.DataFrame, basis: Basis) -> tuple[pl.DataFrame, Survival]:
    """The terms with `dependent` and where each life is `IN_LIFE_TABLE`; and the tables."""
    keys, terms = ["path", "multiplier"], terms.with_columns(dependent=is_dependent(basis))
    roles = {life: (life, pl.col(f"alive{life}"), path_of(life)) for life in LIVES}
    for life in LIVES if basis.has_widowed_rates else ():
        widowed = path_of(life) | {"widowed": pl.lit(IF_WIDOWED, pl.Int64)}
        roles[WIDOWED[life]] = (life, pl.col("dependent"), widowed)
    lives = {
        role: terms.lazy()
        .with_row_index("living")
        .filter(alive)
        .select("living", **path, multiplier=f"multiplier{life}")
        .with_columns(path=PATH_NUMBER)
        .collect(engine="in-memory")
        for role, (life, alive, path) in roles.items()
    }
    cohorts = pl.concat(lives.values()).drop("living").unique(keys, maintain_order=True)
    survival, numbers = (
        life_tables(cohorts, basis),
        cohorts.select(keys).with_row_index("cohort", 1),
    )
    for role, living in lives.items():
        found = living.select("living", *keys).join(numbers, on=keys)
        cohort = pl.zeros(terms.height, pl.Int64, eager=True).scatter(
            found["living"], found["cohort"]
        )
        terms = terms.with_columns(cohort.alias(f"cohort{role}"))
    return terms.with_columns(
        *(column for life in LIVES for column in _in_table(survival, terms, life))
    ), survival


def _in_table(survival: Survival, terms: pl.DataFrame, life: str) -> pl.DataFrame:
    cohort, age = pl.col(f"cohort{life}"), pl.col(f"age{life}")
    offset, _, since_birthday, _ = (pl.col(name + life) for name in IN_LIFE_TABLE)
    fraction = ratio(since_birthday, YEAR)
    survivors = survival._linear(offset, fraction)
    if not survival.uniform:
        curved = (-survival._exposure(offset, fraction)).exp()
        survivors = pl.when(survival.column("linear", offset)).then(survivors).otherwise(curved)
    into_year = pl.when(cohort > 0).then(age - whole_years(age) * YEAR).otherwise(0.0)
    return terms.select(
        (cohort * survival.width).alias(f"offset{life}"),
        into_year.alias(f"since_birthday{life}"),
        cohort,
    ).with_columns(
        (look_up(pl.Series(survival.years), cohort) * YEAR - since_birthday).alias(
            f"horizon{life}"
        ),
        pl.when(cohort > 0).then(survivors).otherwise(1.0).alias(f"survivors{life}"),
    )


def life_tables(cohorts: pl.DataFrame, basis: Basis) -> Survival:
    """Of cohorts that each have a numbered `path` and a `multiplier`."""
    _, firsts, path = np.unique(cohorts["path"], return_index=True, return_inverse=True)
    base, factor = rates_ahead(cohorts[firsts], basis)
    # A stress can take a life below its table's first age; the nearest rate then serves.
    base = np.append(base, np.ones((len(base), 2)), axis=1)
    known = np.where(np.isnan(base), base.shape[1] - 1, np.arange(base.shape[1]))
    base = np.take_along_axis(base, np.minimum.accumulate(known[:, ::-1], axis=1)[:, ::-1], axis=1)
    rated = base * np.append(factor, np.ones((len(base), 2)), axis=1)
    qx = np.ones((cohorts.height + 1, base.shape[1]))
    qx[1:] = np.where(base == 1, np.inf, rated)[path] * cohorts["multiplier"].to_numpy()[:, None]
    qx, alive = np.minimum(qx, 1, out=qx), np.zeros(qx.shape)
    alive[1:, 0] = 1.0
    if basis.has_widowed_rates:
        # Past the end of that table, nobody outlives the month.
        past = pl.col("table_age") > look_up(last_widowed_ages(basis), pl.col("entry"))
        alive[1:, 0] = cohorts.select(~past | (pl.col("widowed") != IF_WIDOWED)).to_series()
    alive[:, 1:] = 1 - qx[:, :-1]
    alive = alive.cumprod(axis=1, out=alive)
    columns, uniform = {"alive": alive, "dying": alive * qx}, all(_is_linear(basis))
    columns |= {} if uniform else _forces(cohorts, basis, qx)
    table = pl.DataFrame({name: column.ravel() for name, column in columns.items()})
    return Survival(cohorts, table, np.count_nonzero(alive, axis=1), qx.shape[1], uniform)


def _forces(cohorts: pl.DataFrame, basis: Basis, qx: Floats) -> dict[str, Floats]:
    """Each year's total `force`, and how it is spread over the year."""
    entry, youngest = (np.r_[0, cohorts[name]][:, None] for name in ("entry", "table_age"))
    laws = [entry.table.law or Law() for entry in basis.mortality]
    constant, scale, growth = np.array([(w.constant, w.scale, w.growth) for w in laws], float).T[
        :, entry
    ]
    linear = np.array(_is_linear(basis))[entry]
    linear[0] = True
    with np.errstate(all="ignore"):
        force = np.minimum(-np.log1p(-qx), CERTAIN_DEATH_FORCE)
        growing = (
            scale * growth ** (youngest + np.arange(qx.shape[1])) * (growth - 1) / np.log(growth)
        )
        share = np.where(scale > 0, 1 / (1 + constant / growing), 0.0)
    before = np.zeros(qx.shape)
    before[:, 1:] = force[:, :-1].cumsum(axis=1)
    columns = {"force": force, "force_before": before, "gompertz_share": share}
    return columns | {
        "growth": growth.repeat(qx.shape[1], 1),
        "linear": linear.repeat(qx.shape[1], 1),
    }
