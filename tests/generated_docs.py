"""The parts of docs/ that come from the code. Run this file, or `make docs`, to rewrite them."""

import re
from pathlib import Path
from typing import get_origin

import literature

from dewitt.schemas.analysis_tables import STEPS
from dewitt.schemas.basis_settings import BenefitSettings
from dewitt.schemas.config import Config
from dewitt.schemas.formulas import FUNCTIONS
from dewitt.schemas.ledger_tables import DEATHS_BY_DATE, LATE_DEATHS
from dewitt.schemas.market_settings import AssetSettings
from dewitt.schemas.notices import DOUBTS
from dewitt.schemas.policies import POLICY_COLUMNS
from dewitt.schemas.results import POLICIES
from dewitt.schemas.tables import TABLES, key_of, views_of
from dewitt.schemas.transactions import TransactionSettings
from dewitt.schemas.trend_settings import Population
from dewitt.transforms.portfolio.funds.headline import METHODS
from dewitt.transforms.portfolio.sql import marts
from dewitt.transforms.portfolio.sql.queries import sql_type
from dewitt.transforms.reading.configuration import section_model
from dewitt.transforms.reading.tables.catalogue import bundled

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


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
            if field.description and (
                model not in (AssetSettings, TransactionSettings)
                or name in ("files", "max_rejected", "nominal_includes_growth")
            ):
                default = (
                    "required"
                    if field.is_required()
                    else ""
                    if field.default in (None, [], {})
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
    return "\n".join(
        f"## {title}\n\n" + markdown(["Key", "Meaning", "Default"], keys(model))
        for title, model in models.items()
    )


def dictionary():
    parts = []
    for table in (*TABLES, LATE_DEATHS, DEATHS_BY_DATE):
        columns = [*table.own_columns, *table.derived]
        said = [table.description, f"Key: `{'`, `'.join(key_of(table))}`."]
        if table == POLICIES:
            columns = [column for column in columns if column not in POLICY_COLUMNS]
            said.append("It has the [policy columns](inputs.md#policy-columns), and:")
        if views := [view.name for view in views_of(table)]:
            said.append(f"Stored as `{table.folder}`. Views: `{'`, `'.join(views)}`.")
        rows = ([f"`{c.name}`", sql_type(c.dtype).lower(), c.comment] for c in columns)
        listed = markdown(["Column", "Type", "Meaning"], rows)
        parts.append(f"## `{table.name}`\n\n{' '.join(said)}\n\n{listed}")
    for mart in marts.MARTS:
        rows = ([f"`{name}`", comment] for name, comment in mart.comments.items())
        parts.append(
            f"## `bi.{mart.name}`\n\n{mart.description}\n\n" + markdown(["Column", "Meaning"], rows)
        )
    return "\n".join(parts)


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
    names = [figure.name for figure in next(iter(found.values()))]
    rows = (
        [age, *[""] * (len(names) - len(row)), *(f"{f.expected} / {ours(f)}" for f in row)]
        for age, row in found.items()
    )
    return markdown(["Age", *(name.replace("_", " ") for name in names)], rows)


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
    }

    def block(match):
        return (
            match[1] + (makers[match[2]]() if match[2] in makers else figures(match[2])) + match[3]
        )

    return BLOCK.sub(block, text)


if __name__ == "__main__":
    for page in DOCS.rglob("*.md"):
        page.write_text(current(page.read_text("utf-8")), "utf-8")
