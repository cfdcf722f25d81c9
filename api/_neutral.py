"""The factors at which taking cash, or retiring early or late, changes a single life's EPV by
nothing."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.choice_settings import Actives, Commutation
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import TRANCHE
from dewitt.transforms.benefits.members import completed
from dewitt.transforms.portfolio.valuing.values import epvs

USUAL_RETIREMENT_AGE = 65


def neutral_factors(
    members: pl.DataFrame, ages: Sequence[float], basis: Basis, day: datetime.date, *, now: bool
) -> pl.DataFrame:
    """`members` has a validated policy for each age. If `now`, each choice is valued as it is made;
    otherwise it is valued at the age that the policy has."""
    single = replace(basis, spouses=(), first_life_only=True, due_on_valuation_date="unpaid")
    single = replace(single, commutation=(), actives=())
    # An entry that names the tranche applies to a temporary pension too.
    members = members.with_columns(pl.coalesce(f"^{TRANCHE}$", pl.lit("all")).alias(TRANCHE))
    whole = Commutation(share=1, factor={0: 1}, when={TRANCHE: members[TRANCHE][0]})
    all_cash = replace(single, commutation=(whole,))
    certain: Mapping[str, None] = dict.fromkeys(("retirement", "withdrawal", "factors"))
    # Anyone who is not in service has the revaluation in place of growth in pay.
    entries = (*basis.actives, Actives(growth=members["revaluation"][0]))
    serving = replace(single, actives=tuple(e.model_copy(update=certain) for e in entries))
    age, usual = pl.lit(pl.Series(ages, dtype=pl.Float64)), pl.col("retirement_age")

    def value(start: pl.Expr, chooses_at: pl.Expr, on: Basis) -> pl.Series:
        rows = members.with_columns(
            *([chooses_at.alias("age")] if now else []),
            retirement_age=start,
            start_date=pl.lit(None, pl.Date),
        )
        rows = completed(rows, serving, day)
        if (rows["retirement_birthday"] < day).any():
            raise InputError("The member is past one of these ages. Leave it out of --ages.")
        return epvs(rows, on, day)

    first = pl.min_horizontal(age, usual)
    return pl.DataFrame(
        {
            "age": ages,
            "commutation": value(age, age, single) / value(age, age, all_cash),
            "early_retirement": value(usual, first, serving) / value(age, first, serving),
        }
    )
