"""A formula: one DuckDB SQL expression on one row."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import duckdb
import polars as pl
from pydantic_core import core_schema

from .columns import DATE, NUMBER, TEXT, VALUATION_DATE
from .policies import POLICY_NAMES

LONGEST = 2000
# None of these reads anything but its arguments, or gives a result much larger than they are.
FUNCTIONS = {
    "numbers": "abs ceil ceiling exp floor greatest least ln log log10 mod pow power round "
    "round_even sign sqrt trunc",
    "dates": "date_add date_diff date_part date_sub date_trunc datediff day last_day make_date "
    "month quarter strftime strptime to_days to_months to_weeks to_years year",
    "text": "concat contains ends_with left length lower ltrim regexp_extract regexp_full_match "
    "regexp_matches right rtrim split_part starts_with strpos substr substring trim upper",
    "empty cells": "coalesce ifnull nullif",
}
_OPERATORS = "+ - * / // % ** ^ || ~~ !~~ ~~* !~~* if"
_ALLOWED = {*" ".join(FUNCTIONS.values()).split(), *_OPERATORS.split()}
_OF_ONE_ROW = ("CONSTANT", "COLUMN_REF", "FUNCTION", "CAST", "TYPE", "CASE")
_OF_LOGIC = ("COMPARISON", "BETWEEN", "CONJUNCTION", "OPERATOR")
_EQUALITIES = ("EQUAL", "NOTEQUAL", "IN", "NOT_IN", "DISTINCT_FROM", "NOT_DISTINCT_FROM")
_OF_ANY_QUERY = {"type", "cte_map", "select_list", "from_table", "aggregate_handling"}
_SELECT = "select "
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LOCAL_DATE = re.compile(r"\d\d?[/. -]\w+[/. -]\d{4}")
Node = dict[str, Any]


@cache
def sandbox() -> duckdb.DuckDBPyConnection:
    """It can reach no file, extension or network, and never writes to a disk."""
    settings: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "temp_directory": "",
        "memory_limit": "1GB",
        "threads": 1,
    }
    connection = duckdb.connect(config=settings)
    # DuckDB's own would give infinity, which `least` or a comparison could hide. This cast fails.
    divisor = "case when b = 0 then ('zero' || b)::tinyint else b end"
    for name in ("/", "//", "%", "mod"):
        connection.execute(f'create macro "{name}"(a, b) as system.main."{name}"(a, {divisor})')
    return connection.execute("set enable_external_access = false; set lock_configuration = true")


def _nodes(tree: object) -> Iterator[Node]:
    """Every expression in a tree, the outermost first."""
    if isinstance(tree, dict) and "class" in tree:
        yield tree
    for part in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(part)


def _name(node: Node) -> str:
    name = str(node["column_names"][0])
    return name.lower() if name.lower() in (*POLICY_NAMES, VALUATION_DATE.name) else name


def _sides(node: Node) -> list[Node]:
    sides = [node.get(key, {}) for key in ("left", "right", "input", "lower", "upper", "child")]
    return [*sides, *node.get("children", ())]


def _quoted_text(node: Node) -> str | None:
    """Releases of DuckDB hold a constant in one of two ways."""
    if node.get("literal", {}).get("kind") == "STRING":
        return str(node["literal"].get("text", ""))
    if node.get("value", {}).get("type", {}).get("id") == "VARCHAR":
        return str(node["value"].get("value", ""))
    return None


def _is_taken_for_text(text: str, node: Node) -> bool:
    """Whether a date or a number would be put in alphabetical order, or matched by its letters."""
    is_ordered = re.search("THAN|BETWEEN", node["type"]) and re.search(r"^\d|\d{4}", text)
    return bool(is_ordered or _LOCAL_DATE.fullmatch(text)) and not _ISO_DATE.fullmatch(text)


@dataclass(frozen=True)
class Formula:
    """Like a `when` that is a table, it iterates over the columns that it needs."""

    text: str

    def __post_init__(self) -> None:
        for node in _nodes(self._tree):
            if node["class"] not in (*_OF_ONE_ROW, *_OF_LOGIC) or node.get("column_names", [0])[1:]:
                raise ValueError(f"{self._at(node)}: a formula can use only its own row's columns")
            if (name := node.get("function_name", "+").lower()) not in _ALLOWED:
                hint = "See the manual for those that it may use"
                raise ValueError(f"{self._at(node)}: a formula cannot use {name}. {hint}")
            for side in _sides(node):
                if _is_taken_for_text(_quoted_text(side) or "", node):
                    hint = "write a date as date '1997-04-06', and a number without quotes"
                    raise ValueError(f"{self._at(side)}: {hint}")

    def __str__(self) -> str:
        return self.text

    def __iter__(self) -> Iterator[str]:
        yield from (name for name in self.names if name != VALUATION_DATE.name)
        # An exact age comes from either column.
        ages = (name for name in ("age", "age_2") if name in self.names)
        yield from (name.replace("age", "birth_date") for name in ages)

    @cached_property
    def _tree(self) -> Node:
        if len(self.text) > LONGEST or "\0" in self.text:
            raise ValueError(f"a formula has at most {LONGEST:,} characters; split it into steps")
        parse = "select json_serialize_sql(?::varchar, skip_null := true, skip_empty := true)"
        with sandbox().cursor() as cursor:
            written = cursor.execute(parse, [_SELECT + self.text]).fetchall()[0][0]
        try:
            parsed = json.loads(written)
        except RecursionError:
            raise ValueError("the formula is nested too deeply; split it into steps") from None
        if parsed["error"]:
            place = self._at({"query_location": int(parsed.get("position", 0))})
            raise ValueError(f"{place}: {parsed['error_message']}")
        query, *others = (statement["node"] for statement in parsed["statements"])
        is_bare = query.keys() <= _OF_ANY_QUERY and query["from_table"]["type"] == "EMPTY"
        is_one = is_bare and not others and len(query["select_list"]) == 1
        if not is_one or "alias" in query["select_list"][0] or self.text.rstrip().endswith(";"):
            raise ValueError(
                "a formula is one expression, such as annual_amount * 2. Put a heading that has "
                'a space in "double quotes"'
            )
        return dict(query["select_list"][0])

    def _at(self, node: Node) -> str:
        """DuckDB counts bytes, from the start of the query."""
        before = (_SELECT + self.text).encode()[len(_SELECT) : node.get("query_location", 0)]
        place = len(before.decode(errors="ignore"))
        if place >= len(self.text):
            return "in the formula"
        return f"at character {place + 1} of the formula, `{self.text[place : place + 25]}`"

    @cached_property
    def names(self) -> dict[str, str]:
        """Each name that it reads, with its first place in words."""
        columns = [node for node in _nodes(self._tree) if node["class"] == "COLUMN_REF"]
        first = {_name(node).lower(): node for node in reversed(columns)}
        return {_name(node): self._at(node) for node in reversed(first.values())}

    @cached_property
    def codes(self) -> dict[str, list[str]]:
        """For each column, the texts that it is tested for being equal to."""
        found: dict[str, list[str]] = {}
        for node in _nodes(self._tree):
            if node["type"].removeprefix("COMPARE_") in _EQUALITIES:
                texts = filter(None, map(_quoted_text, _sides(node)))
                for name in (_name(side) for side in _sides(node) if "column_names" in side):
                    found.setdefault(name, []).extend(texts)
        return found

    def readings_of(self, name: str) -> list[pl.DataType]:
        """What a column of text may be read as. DuckDB would put text in alphabetical order, or
        cast it by its own rules, where a number or a date is meant."""
        possible = [TEXT, NUMBER, DATE]
        for node in _nodes(self._tree):
            sides = _sides(node)
            if not any(
                "column_names" in side and _name(side).lower() == name.lower() for side in sides
            ):
                continue
            values = [json.dumps(s) for s in sides if s.get("class") not in (None, "COLUMN_REF")]
            quoted = [text for text in values if re.search('"(STRING|VARCHAR)"', text)]
            kind = node["type"].removeprefix("COMPARE_")
            if node["class"] == "CAST":
                is_text = "VARCHAR" in json.dumps(node | {"child": None}).upper()
            else:
                is_equality = kind in _EQUALITIES and not values
                is_text = kind == node["type"] or is_equality or bool(quoted)
            if any(re.search(f'"{_ISO_DATE.pattern}"', text) for text in quoted):
                return [DATE]
            possible = possible if is_text else [NUMBER, DATE]
        return possible

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        def checked(given: object) -> Formula:
            if not isinstance(given, str | Formula):
                raise ValueError('write a formula in quotes, such as "annual_amount * 2" or "65"')
            return cls(str(given))

        as_text = core_schema.plain_serializer_function_ser_schema(str)
        return core_schema.no_info_plain_validator_function(checked, serialization=as_text)


def columns_of(formulas: Iterable[tuple[str, Formula]]) -> list[str]:
    """Those that formulas need from outside, if each gives a column that the later may use."""
    given: set[str] = set()
    needed: list[str] = []
    for target, formula in formulas:
        needed += [name for name in formula if name not in given]
        given.add(target)
    return needed
