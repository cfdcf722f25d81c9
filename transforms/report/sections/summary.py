"""The first screen: up to three figures, the main reason for the change, and the run's state."""

from typing import NamedTuple

from dewitt.schemas.market_tables import ADEQUACY
from dewitt.schemas.results import PORTFOLIO
from dewitt.transforms.report.exhibits import Figure, chance_of, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted, dated, joined

from .changes import steps
from .risks import headline_fund, largest_risk

# A step is mentioned if it is this large beside the main one.
WORTH_A_MENTION = 0.1


class Answer(NamedTuple):
    name: str
    figure: Figure
    meaning: str


def in_force(report: Report) -> str:
    book, words = report.book, report.words
    # Lake format 1 did not count what is in force.
    if (policies := book["policies_in_force"]) is None:
        return ""
    held = f", with {counted(policies, words.policy, words.policies)}"
    return (
        f"The {words.book} has {counted(book['lives_in_force'], words.holder)}"
        f"{held * (policies != book['lives_in_force'])}. Their benefits come to "
        f"{report.amount(book['annual_amount_in_force'])} a year."
    )


def answers(report: Report) -> list[Answer]:
    words, valuation = report.words, report.valuation
    what = "benefits and expenses" if report.book["expenses"] else "benefits"
    meaning = f"The value today of the {what} that are expected to be paid"
    meaning += ", on the main basis." if valuation.config.bases else "."
    found = [Answer(words.reserve.capitalize(), report.money(report.reserve), meaning)]
    if row := report.funding:
        assets, gap = (report.amount(abs(row[n]), roughly=True) for n in ("assets", "surplus"))
        meaning = (
            f"The assets of {assets} as a share of the {words.reserve}. "
            f"The {'surplus' if row['surplus'] >= 0 else 'deficit'} is {gap}."
        )
        for chance in valuation.read(ADEQUACY)["probability"].head(1):
            meaning += f" As invested, their chance of being enough is {chance_of(chance)}."
        meaning = f"{meaning} {largest_risk(report)}".strip()
        found.append(Answer("Funding level", percent(row["funding_level"]), meaning))
    fund, meaning = headline_fund(report)
    return [*found, Answer("95% fund", report.money(fund), meaning)]


def change(report: Report) -> str:
    lake = report.valuation.lake
    if not (earlier := lake.neighbours(report.valuation.day)[0]):
        return "This is the first valuation, so there is no change to explain."
    was = lake.read(PORTFOLIO, earlier)["reserve"].item()
    net, since = report.reserve - was, f"since {dated(earlier)}"
    if abs(net) < 0.005:
        return f"The {report.words.reserve} has not changed {since}."
    size = report.amount(abs(net), roughly=True) + (
        (f" ({percent(abs(net), was)})") if (was) else ""
    )
    said = f"The {report.words.reserve} has {'risen' if net > 0 else 'fallen'} by {size} {since}."
    return " ".join([said, *_reasons(report, net)])


def _reasons(report: Report, net: float) -> list[str]:
    """Interest and payments are large, expected and opposed, so they count as one reason."""
    rows = steps(report)[1:-1]
    is_time = rows["step"].is_in(["interest", "payments"])
    causes = dict(rows.filter(~is_time).select("cause", "amount").rows())
    if is_time.any():
        causes["interest less the benefits paid"] = rows.filter(is_time)["amount"].sum()
    if not causes:
        return []

    def effect(cause: str) -> str:
        verb = "added" if causes[cause] > 0 else "took away"
        return f"{verb} {report.amount(abs(causes[cause]), roughly=True)}"

    main = max(causes, key=lambda cause: causes[cause] * net)
    others = sorted(causes.keys() - {main}, key=lambda cause: (-abs(causes[cause]), cause))[:2]
    large = [c for c in others if abs(causes[c]) >= WORTH_A_MENTION * abs(causes[main])]
    said = [f"The main reason is {main}, which {effect(main)}."]
    if large:
        said.append(f"Besides that, {joined([f'{cause} {effect(cause)}' for cause in large])}.")
    return said
