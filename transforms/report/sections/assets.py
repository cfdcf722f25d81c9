"""The section on the assets, and how well they cover and match the reserve."""

from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import SURPLUS_MOVEMENTS
from dewitt.schemas.basis import MAIN
from dewitt.schemas.market_tables import ADEQUACY, ASSET_VALUES, HEDGING
from dewitt.schemas.policies import IS_IN_SERVICE
from dewitt.transforms.report.exhibits import Row, Section, Table, Total, chance_of, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import dated

from .changes import causes

_KINDS = {"bond": "Bonds", "cash": "Cash", "growth": "Growth assets"}
_CAUSES = {
    "interest": "interest on the surplus",
    "return": "the assets' return beyond that interest",
    "contributions": "contributions less the pension earned",
    "insured": "the insured benefits",
    "expenses": "the reserve for expenses",
    "assets": "from the assets",
    "others": "all other causes",
}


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
        Total(
            [
                "Surplus" if position["surplus"] >= 0 else "Deficit",
                report.money(abs(position["surplus"])),
            ]
        ),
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
    if not (steps := dict(found.select("step", "amount").rows())):
        return
    opening, closing = steps.pop("opening"), steps.pop("closing")
    names = causes(report) | _CAUSES | {"liabilities": f"from the {report.words.reserve}"}
    if report.is_for_board and "return" in steps:
        # Any step of experience or of basis may be that of a few people.
        kept = ["interest", "return"]
        kept += [] if report.hides(IS_IN_SERVICE) else ["contributions"]
        steps = {step: steps[step] for step in kept}
        steps["others"] = closing - opening - sum(steps.values())
    rows: list[Row] = [Total([f"At {dated(found['previous_date'][0])}", report.money(opening)])]
    for step in (step for step, amount in steps.items() if abs(amount) >= 0.005):
        name = str(names.get(step, step)).removeprefix("the ").capitalize()
        rows.append([name, report.money(steps[step], signed=True)])
    rows.append(Total([f"At {report.day}", report.money(closing)]))
    note = (
        "Any contribution, premium or expense that the data does not give is in the assets' return."
    )
    yield Table(
        report.in_money("the change in the surplus"),
        ["Cause", "Surplus or deficit"],
        rows,
        [note] if "return" in steps else [],
    )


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
