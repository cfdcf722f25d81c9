"""The command that shows how a stored value came about."""

from typing import Annotated

import polars as pl
from cyclopts import Parameter

from dewitt.flows.publishing.access import with_output
from dewitt.flows.publishing.workspace import explaining
from dewitt.flows.run.context import Output
from dewitt.flows.run.record import intact
from dewitt.flows.steps.verify import TOLERANCE, with_detail
from dewitt.schemas.basis import MAIN
from dewitt.schemas.errors import DewittError
from dewitt.transforms.portfolio.valuing.explanation import Explanation, explanation, policies_of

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
    form: Format = "table",
) -> None:
    def work(output: Output) -> dict[str, Explanation]:
        with explaining(output):
            valuation = with_detail(intact(output.lake, day))
            ids = policies_of(valuation, name)
            return {each: explanation(valuation, each, basis) for each in ids}

    found = with_output(config, work)
    if list(found) == [name]:
        _print_policy(found[name], form)
    else:
        _print_member(found, form)
    for each in found.values():
        if abs(each.sum_of_instalments - each.stored["epv"]) > TOLERANCE * each.stored["epv"]:
            raise DewittError(
                "The instalments do not add up to the stored EPV. Run `dewitt verify`."
            )


def _print_policy(found: Explanation, form: str) -> None:
    if form == "json":
        print_json(vars(found))
    elif form == "csv":
        print_rows(found.instalments, form)
    else:
        parts = {"Terms": found.terms, "Basis": found.basis, "Stored figures": found.stored}
        for title, facts in parts.items():
            print(title)
            print_facts({f"  {name}": fact for name, fact in facts.items()})
            print()
        if found.ways_out.height:
            print_table(found.ways_out)
            print()
        print_table(found.instalments)
        print()
        print_facts(
            {"Sum of the instalments": found.sum_of_instalments, "Stored EPV": found.stored["epv"]}
        )


def _print_member(found: dict[str, Explanation], form: str) -> None:
    names = ["policy_id", "annual_amount", "epv"]
    rows = [(name, each.terms["annual_amount"], each.stored["epv"]) for name, each in found.items()]
    tranches = pl.DataFrame(rows, names, orient="row")
    total = tranches.drop("policy_id").sum()
    if form == "json":
        print_json({"policies": list(map(vars, found.values())), "total": total.row(0, named=True)})
    elif form == "csv":
        each = (e.instalments.select(pl.lit(n).alias(names[0]), pl.all()) for n, e in found.items())
        print_rows(pl.concat(each, how="diagonal"), form)
    else:
        for policy in found.values():
            _print_policy(policy, form)
            print()
        print_table(pl.concat([tranches, total.select(pl.lit("Total").alias(names[0]), pl.all())]))
