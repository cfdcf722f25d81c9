"""A first configuration for the user's own extract. It reads the headings, and no other cell."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import EXIT_NAMES, PENSIONS
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files.delimited import TITLE_ROWS
from dewitt.transforms.reading.files.opening import kind_of
from dewitt.transforms.reading.files.wording import plain, squeezed
from dewitt.transforms.reading.files.workbooks import cell_text, sheets_of

from .headers import KNOWN
from .sources import open_sources

# What a heading may be. These are only ever offered, in a comment.
_LIKELY = {
    "policy_id": r"^(member|membership|scheme|staff|pensioner|annuitant)?_?(no|number|ref|id)?$",
    "exit_reason": "reason",
    "exit_amount": "(transfer|exit).*(value|amount|paid)|cetv",
    "exit_date": "(transfer|exit).*date|date.*(transfer|exit)",
    "retirement_age": r"^nra$|(retirement|pension)_age",
    "leaving_date": "date.*(left|leaving)|(left|leaving).*date|^dol$",
    "start_date": "retire|commence|start|^nrd$",
    "end_age": "(end|cease)s?_(at_)?age",
    "survivor_amount": "spouse|partner|dependant|widow",
    "annual_amount": r"pension|annuity|amount|benefit|gmp|bridg|at_leaving",
}
_DEFAULTS = {
    "frequency": "12    # Without this, it is paid yearly.",
    "timing": '"arrears"    # Without this, it is paid in advance.',
    "increases": '"RULE"    # One of [increases]. Without this, it is level once in payment.',
    "retirement_age": "65    # Without this, it starts on the valuation date.",
    "revaluation": '"RULE"    # One of [increases]. Without this, it is level until the start.',
    "survivor_share": "0.5    # A spouse needs this.",
}
_TRANCHE = r"(?:pre|post)_?\d\d+|gmp|excess|bridg(?:e|ing)|avc"


def outline(path: Path) -> tuple[str, list[str]]:
    """The sources as TOML, and a line for each that says what is left to decide."""
    lines, said = [], []
    for sheet, headings in _headings(path):
        lines += ["[[policies.sources]]", f"files = [{_quoted(path.name)}]"]
        lines += [f"sheet = {_quoted(sheet)}"] * bool(sheet)
        known, others = _recognised(headings)
        lines += [*_decisions(known, others), ""]
        said.append(
            f"{sheet or path.name}: {len(known)} headings recognised, {len(others)} to decide"
        )
    if not said:
        raise InputError(f"{path}: no row of headings was found. Add one above the members.")
    return "\n".join(lines), said


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", " ")


def _headings(path: Path) -> Iterator[tuple[str, list[str]]]:
    """A row of data may be personal, so a row with a number or a date in it is never taken."""
    if (kind := kind_of(path)) in ("xlsx", "xls"):
        tops = {
            name: [list(map(cell_text, row)) for row in islice(sheet.rows(), TITLE_ROWS)]
            for name, sheet in sheets_of(path, kind).items()
        }
    else:
        (source,) = open_sources(path, PolicySettings(files=[path.name]), {})
        tops = {"": [list(source.headers)]}
    for name, top in tops.items():
        texts = ([cell for cell in row if cell] for row in top)
        rows = [row for row in texts if row and all(re.search(r"[^\W\d_]", cell) for cell in row)]
        if rows:
            yield name, max(rows, key=lambda row: (len(_recognised(row)[0]), len(row)))


def _recognised(headings: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The heading of each column that only one can be, and the other headings."""
    names = [KNOWN.get(squeezed(heading)) for heading in headings]
    known = {n: h for n, h in zip(names, headings, strict=True) if n and names.count(n) == 1}
    return known, [heading for heading in headings if heading not in known.values()]


def _decisions(known: dict[str, str], others: list[str]) -> Iterator[str]:
    likely = {
        heading: next((n for n, words in _LIKELY.items() if re.search(words, plain(heading))), "")
        for heading in others
    }
    names = {*known, *likely.values()}
    if "leaving_date" in names:
        likely = {h: "amount_at_leaving" if n == "annual_amount" else n for h, n in likely.items()}
    if names.isdisjoint(PENSIONS) and not names.isdisjoint(EXIT_NAMES):
        yield from ['# defaults.exit_reason = "transfer"'] * ("exit_reason" not in names)
    else:
        wanted = ["frequency", "timing", "increases"]
        wanted += ["retirement_age"] * names.isdisjoint(("start_date", "retirement_age"))
        wanted += ["revaluation"] * (not names.isdisjoint(("leaving_date", "retirement_age")))
        shares = ("survivor_share", "survivor_amount")
        wanted += ["survivor_share"] * ("birth_date_2" in names and names.isdisjoint(shares))
        yield from (
            f"# defaults.{name} = {_DEFAULTS[name]}" for name in wanted if name not in known
        )
    yield from (f"columns.{name} = {_quoted(heading)}" for name, heading in known.items())
    for heading, name in likely.items():
        found = re.search(_TRANCHE, plain(heading))
        tranche = f"tranches.{squeezed(found[0])}." if found and name else ""
        note = "    # If revalued to today: annual_amount." * (name == PENSIONS[1])
        yield f"# {tranche}columns.{name or 'NAME'} = {_quoted(heading)}{note}"
    if "policy_id" not in names:
        yield "# No heading looks like the policy_id, which every row needs."
