"""The report as one HTML file."""

from functools import partial
from pathlib import Path

import jinja2

from dewitt.transforms.lake.valuation import Valuation

from . import content, wording
from .headline import headline


def render(valuation: Valuation) -> str:
    top = headline(valuation)
    book = top["book"]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        # A book of unit annuities would otherwise be all zeros and ones.
        "money": partial(wording.money, decimals=2 if book["reserve"] < 10_000 else 0),
        "count": lambda number, *options: (
            "–" if number is None else wording.money(number, *options)
        ),
        "short": wording.short,
        "percent": wording.percent,
        "level": lambda share: f"{100 * share:g}%",
        "of": lambda part, whole: part / whole if whole else None,
    }
    return environment.get_template("report.html").render(
        **top,
        day=valuation.day,
        config=valuation.config,
        movement=content.movement(valuation),
        movers=content.movers(valuation),
        history=content.history(valuation),
        inputs=content.inputs(valuation, top["run"]),
        distribution=content.distribution(valuation, book, top["funds"]),
        cash_flows=content.cash_flows(valuation),
        sensitivities=content.sensitivities(valuation),
        capital=content.capital(valuation),
        bases=content.bases(valuation),
        segments=content.segments(valuation),
        ages=content.ages(valuation),
        concentration=content.concentration(valuation),
        experience=content.experience(valuation),
    )
