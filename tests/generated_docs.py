"""The parts of docs/ that come from the code. Run this file, or `make docs`, to rewrite them."""

import re
from collections import defaultdict
from pathlib import Path
from typing import get_origin

import literature

from dewitt.schemas.analysis_tables import STEPS
from dewitt.schemas.basis_settings import BenefitSettings
from dewitt.schemas.config import Config
from dewitt.schemas.file_settings import Layout
from dewitt.schemas.formulas import FUNCTIONS
from dewitt.schemas.ledger_tables import (
    ABSENT,
    ACCRUALS,
    DEATHS_BY_DATE,
    LATE_DEATHS,
    REPORTED_DEATHS,
)
from dewitt.schemas.notices import DOUBTS
from dewitt.schemas.policies import POLICY_COLUMNS
from dewitt.schemas.results import POLICIES
from dewitt.schemas.tables import INGESTED, TABLES, key_of
from dewitt.schemas.trend_settings import Population
from dewitt.transforms.portfolio.funds.headline import METHODS
from dewitt.transforms.portfolio.sql import marts
from dewitt.transforms.reading.configuration import section_model
from dewitt.transforms.reading.tables.catalogue import bundled

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
IN_EVERY_KEY = ("valuation_date", "basis", "segment", "value")
# Users write the columns of assets and transactions, and read those of the rejects.
LISTED_BRIEFLY = [
    *(table for table in INGESTED if table.name not in ("assets", "transactions", "rejects")),
    *(ABSENT, ACCRUALS, REPORTED_DEATHS),
]


def markdown(header, rows):
    return "".join(
        f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows)
    )


def policy_columns():
    def default(column):
        return "" if column.default is None else f"`{column.default}`".replace(".0`", "`")

    shown = [column for column in POLICY_COLUMNS if not column.name.endswith("_2")]
    return markdown(
        ["Column", "Meaning", "Default"],
        ([f"`{c.name}`", c.description, default(c)] for c in shown),
    )


def bundled_tables():
    rows = ([f"`{key}`", about["name"], about["source"]] for key, about in bundled().items())
    return markdown(["Name", "Table", "Source"], rows)


def functions():
    rows = (
        [kind.capitalize(), ", ".join(f"`{name}`" for name in names.split())]
        for kind, names in FUNCTIONS.items()
    )
    return markdown(["For", "Functions"], rows)


def steps():
    return markdown(["Step", "What it measures"], ([f"`{k}`", text] for k, text in STEPS.items()))


def fund_methods():
    rows = (
        [f"`{name}`", method.allows_for, method.leaves_out.capitalize()]
        for name, method in METHODS.items()
    )
    return markdown(["Method", "Allows for", "Leaves out"], rows)


def doubts():
    rows = (
        [f"`{code}`", meaning, f"`{key}`" if key else ""] for code, (meaning, key) in DOUBTS.items()
    )
    return markdown(["Code", "What was found", "The key that settles it"], rows)


def settings():
    def keys(model):
        for name, field in model.model_fields.items():
            if field.description:
                default = (
                    "required"
                    if field.is_required()
                    else ""
                    if field.default in (None, [], {}, ()) or isinstance(field.default, Layout)
                    else f"`{field.default}`"
                )
                yield (
                    f"`{field.alias or name}`",
                    field.description,
                    default.replace("'", '"').replace("False", "false"),
                )

    models = {"Top level": Config}
    benefits = list(BenefitSettings.model_fields)
    for name, field in sorted(Config.model_fields.items(), key=lambda item: item[0] in benefits):
        if model := section_model(Config, name):
            form = {list: "[[{}]]", dict: "[{}.NAME]"}.get(get_origin(field.annotation), "[{}]")
            models[f"`{form.format(name)}`"] = model
    models["`[[trend.populations]]`"] = Population
    first_in, header = {}, ["Key", "Meaning", "Default"]
    return "\n".join(
        f"## {title}\n\n" + markdown(header, once(keys(model), title, first_in))
        for title, model in models.items()
    )


def names(found):
    return ", ".join(f"`{name}`" for name in found)


def _split(table):
    return "By segment." if table.by_segment else "By basis." if table.by_basis else ""


def once(rows, place, first_in):
    """Rows that an earlier place has too are joined into one, which points to it."""
    by_place = defaultdict(list)
    for row in rows:
        by_place[first_in.setdefault(row, place)].append(row)
    for first, found in by_place.items():
        if first == place or len(found) == 1:
            yield from found
        else:
            yield ", ".join(row[0] for row in found), f"As in {first}.", *[""] * (len(found[0]) - 2)


def dictionary():
    def row(column):
        return f"`{column.name}`", column.description

    parts, first_in = [], dict.fromkeys(map(row, POLICY_COLUMNS), "the extract")
    for table in (*TABLES, LATE_DEATHS, DEATHS_BY_DATE):
        if table not in LISTED_BRIEFLY:
            key = [name for name in key_of(table) if name not in IN_EVERY_KEY]
            said = [table.description, _split(table), f"Key: {names(key)}." if key else ""]
            own = (c for c in (*table.own_columns, *table.derived) if c.name != "valuation_date")
            rows = once(map(row, own), f"`{table.name}`", first_in)
            listed = markdown(["Column", "Meaning"], rows)
            parts.append(f"### `{table.name}`\n\n{' '.join(filter(None, said))}\n\n{listed}")
    return "\n".join(parts)


def stored_inputs():
    def own(table):
        return (c.name for c in table.own_columns if table != POLICIES or c not in POLICY_COLUMNS)

    rows = (
        [f"`{t.name}`", f"{t.description} {_split(t)}".strip(), names(own(t))]
        for t in LISTED_BRIEFLY
    )
    return markdown(["Table", "Holds", "Columns"], rows)


def mart_list():
    rows = ([f"`bi.{m.name}`", m.description, names(m.comments)] for m in marts.MARTS)
    return markdown(["Mart", "Holds", "Its own columns"], rows)


def figures(name):
    found = literature.SETS[name]()

    def ours(figure):
        return f"{figure.computed:.{min(figure.decimals + 1, 9)}f}"

    if isinstance(found, list):
        return markdown(
            ["Figure", "Source", "Expected", "dewitt"],
            (
                [
                    f.name,
                    "Published" if f.is_published else "Calculated",
                    f.expected,
                    f"{f.computed:.9g}",
                ]
                for f in found
            ),
        )
    titles = [figure.name for figure in next(iter(found.values()))]
    rows = (
        [age, *[""] * (len(titles) - len(row)), *(f"{f.expected} / {ours(f)}" for f in row)]
        for age, row in found.items()
    )
    return markdown(["Age", *(name.replace("_", " ") for name in titles)], rows)


def current(text):
    """A page with each of its generated blocks as the code would write it."""
    makers = {
        "policy-columns": policy_columns,
        "bundled": bundled_tables,
        "doubts": doubts,
        "steps": steps,
        "fund-methods": fund_methods,
        "functions": functions,
        "settings": settings,
        "dictionary": dictionary,
        "stored-inputs": stored_inputs,
        "marts": mart_list,
    }

    def block(match):
        return (
            match[1] + (makers[match[2]]() if match[2] in makers else figures(match[2])) + match[3]
        )

    return BLOCK.sub(block, text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(current(page.read_text("utf-8")), "utf-8")
