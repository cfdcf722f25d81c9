"""The command that shows how a stored value came about."""

from typing import Annotated, Any

import polars as pl
from cyclopts import Parameter

from dewitt.flows.publishing.access import with_output
from dewitt.flows.publishing.workspace import explaining
from dewitt.flows.run.context import Output
from dewitt.flows.run.record import intact
from dewitt.flows.steps.verify import TOLERANCE, with_detail
from dewitt.schemas.basis import MAIN
from dewitt.schemas.errors import DewittError
from dewitt.transforms.portfolio.valuing.explanation import (
    Explanation,
    explanation,
    history,
    policies_of,
)

from .arguments import (
    BasisName,
    ConfigFile,
    Format,
    Latest,
)
from .output import print_facts, print_json, print_rows, print_table


def explain(
    config: ConfigFile,
    name: Annotated[str, Parameter(name="ID", help="A policy, or a member's life_id.")],
    /,
    *,
    day: Latest = None,
    basis: BasisName = MAIN,
    instalments: Annotated[bool, Parameter(help="List each one, and not each year.")] = False,
    form: Format = "table",
) -> None:
    def work(output: Output) -> tuple[dict[str, Explanation], pl.DataFrame]:
        with explaining(output):
            valuation = with_detail(intact(output.lake, day))
            ids = policies_of(valuation, name)
            explained = {each: explanation(valuation, each, basis) for each in ids}
            return explained, history(valuation.on(basis), ids)

    found, events = with_output(config, work)
    if form == "json":
        print_json(_as_json(found, name) | {"history": events})
    elif form == "csv":
        print_rows(_instalments(found, name), form)
    else:
        _print_answer(found)
        for each in found.values():
            _print_working(each, instalments)
    if form == "table" and events.height:
        print("\nHistory")
        print_table(events)
    for each in found.values():
        if abs(each.sum_of_instalments - each.stored["epv"]) > TOLERANCE * each.stored["epv"]:
            raise DewittError(
                "The instalments do not add up to the stored EPV. Run `dewitt verify`."
            )


def _as_json(found: dict[str, Explanation], name: str) -> dict[str, Any]:
    if list(found) == [name]:
        return vars(found[name])
    total = _tranches(found).drop("policy_id").sum().row(0, named=True)
    return {"policies": list(map(vars, found.values())), "total": total}


def _tranches(found: dict[str, Explanation]) -> pl.DataFrame:
    rows = [(name, each.terms["annual_amount"], each.stored["epv"]) for name, each in found.items()]
    return pl.DataFrame(rows, ["policy_id", "annual_amount", "epv"], orient="row")


def _instalments(found: dict[str, Explanation], name: str) -> pl.DataFrame:
    if list(found) == [name]:
        return found[name].instalments
    each = (e.instalments.select(pl.lit(n).alias("policy_id"), pl.all()) for n, e in found.items())
    return pl.concat(each, how="diagonal")


def _print_answer(found: dict[str, Explanation]) -> None:
    rows = _tranches(found)
    if rows.height > 1:
        total = rows.drop("policy_id").sum().select(pl.lit("Total").alias("policy_id"), pl.all())
        rows = pl.concat([rows, total])
    print_table(rows)


def _by_year(instalments: pl.DataFrame) -> pl.DataFrame:
    value = pl.col("present_value")
    return (
        instalments.group_by(year=pl.col("date").dt.year())
        .agg((value / pl.col("discount")).sum().alias("expected_payment"), value.sum())
        .sort("year")
    )


def _print_working(found: Explanation, instalments: bool) -> None:
    parts = {"Terms": found.terms, "Basis": found.basis, "Stored figures": found.stored}
    for title, facts in parts.items():
        print(f"\n{title}")
        print_facts({f"  {name}": fact for name, fact in facts.items()})
    payments = found.instalments if instalments else _by_year(found.instalments)
    for rows in (rows for rows in (found.ways_out, payments) if rows.height):
        print()
        print_table(rows)
    print()
    print_facts(
        {"Sum of the instalments": found.sum_of_instalments, "Stored EPV": found.stored["epv"]}
    )
