"""The section on the assets, and how well they cover and match the reserve."""

from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import SURPLUS_MOVEMENTS
from dewitt.schemas.basis import MAIN
from dewitt.schemas.market_tables import ADEQUACY, ASSET_VALUES, HEDGING
from dewitt.transforms.report.exhibits import Row, Section, Table, Total, chance_of, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import dated

_KINDS = {"bond": "Bonds", "cash": "Cash", "growth": "Growth assets"}


def funding(report: Report) -> Section | None:
    valuation, reserve = report.valuation, report.words.reserve
    if not (position := report.funding):
        return None
    kinds = valuation.read(ASSET_VALUES).group_by("kind").agg(pl.sum("value")).sort("kind")
    held: list[tuple[str, float]] = [(_KINDS[kind], value) for kind, value in kinds.rows()]
    if position["insured"]:
        held.append(("Insured benefits", position["insured"]))
    shown = [] if report.hides_insured else held
    rows: list[Row] = [[name, report.money(value)] for name, value in shown]
    rows += [
        Total(["Assets", report.money(position["assets"])]),
        [reserve.capitalize(), report.money(report.reserve)],
        Total(["Surplus", report.money(position["surplus"])]),
        Total(["Funding level", percent(position["funding_level"])]),
    ]
    balance = Table(report.in_money("the position"), ["Item", "Amount"], rows)
    lead = " ".join([f"The assets are set against the {reserve}.", *_adequacy(report)])
    return Section("funding", "Funding", lead, [balance, *_surplus(report), *_hedged(report)])


def _adequacy(report: Report) -> Iterator[str]:
    for row in report.valuation.read(ADEQUACY).filter(confidence=0.95).to_dicts():
        gap = report.amount(abs(row["top_up"]), roughly=True)
        verb = "needs a further" if row["top_up"] > 0 else "could spare"
        yield (
            f"The chance that they pay every benefit is {chance_of(row['probability'])}. To be "
            f"95% sure, the {report.words.book} {verb} {gap}. "
            "That is not the gap between the assets and the 95% fund, because the fund is held in "
            "cash, and these assets move with the markets."
        )


def _surplus(report: Report) -> Iterator[Table]:
    found = report.valuation.read(SURPLUS_MOVEMENTS).filter(basis=MAIN)
    if steps := dict(found.select("step", "amount").rows()):
        rows: list[Row] = [
            Total([f"At {dated(found['previous_date'][0])}", report.money(steps["opening"])]),
            ["From the assets", report.money(steps["assets"], signed=True)],
            [f"From the {report.words.reserve}", report.money(steps["liabilities"], signed=True)],
            Total([f"At {report.day}", report.money(steps["closing"])]),
        ]
        yield Table(report.in_money("the change in the surplus"), ["Step", "Surplus"], rows)


def _hedged(report: Report) -> Iterator[Table]:
    whole = report.valuation.read(HEDGING).filter(pl.col("term").is_null()).drop_nulls("ratio")
    rows: list[Row] = [
        [risk.capitalize(), percent(ratio, decimals=0)]
        for risk, ratio in whole["risk", "ratio"].rows()
    ]
    note = (
        f"At 100%, the assets and the {report.words.reserve} move by the same amount when rates "
        "change, and the surplus does not move."
    )
    if rows:
        yield Table("Hedge ratios", ["Risk", "Hedged"], rows, [note])
