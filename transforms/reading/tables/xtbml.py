"""XTbML, the XML in which the Society of Actuaries publishes tables."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.opening import MAX_TABLE_BYTES, MAX_XML_DEPTH, whole_file
from dewitt.transforms.reading.files.wording import plain

from . import labels
from .select import join_select
from .series import Point, Series


def parse(path: Path, source: str) -> Element:
    depth = 0
    try:
        for event, element in ElementTree.iterparse(
            whole_file(path, MAX_TABLE_BYTES), ("start", "end")
        ):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_XML_DEPTH:
                raise InputError(
                    f"{source}: nested over the limit of {MAX_XML_DEPTH} levels. "
                    "Check that it is XTbML."
                )
    except DefusedXmlException:
        raise InputError(
            f"{source}: XML entities are never expanded. Remove their declarations."
        ) from None
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise InputError(f"{source}: not well-formed XML ({error}). Fetch it again.") from None
    root: Element = element
    if root.find("Table/Values") is None:
        raise InputError(f"{source}: this XML is not an XTbML table. Save the table as CSV.")
    return root


def _text(element: Element, path: str) -> str:
    return " ".join((element.findtext(path) or "").split())


def heading_of(root: Element) -> tuple[str, str]:
    """The table's name, and the kind of content that it declares."""
    return _text(root, ".//TableName"), _text(root, ".//ContentType")


def series_in(root: Element, source: str) -> list[Series]:
    name, content = heading_of(root)
    found, common = [], Series([], content=content, soa_number=_text(root, ".//TableIdentity"))
    for number, table in enumerate(root.findall("Table"), start=1):
        if _text(table, "MetaData/ScalingFactor").strip("0."):
            raise InputError(
                f"{source}: a ScalingFactor other than 0 is not read. Save the plain rates."
            )
        axes = [plain(_text(axis, "AxisName")) for axis in table.findall("MetaData/AxisDef")]
        if "age" not in axes or "month" in axes:
            raise InputError(
                f"{source}: tabulated by {' and '.join(axes)}, not by year of age. "
                "Use another table."
            )
        title = _text(table, "MetaData/TableDescription")
        second = "birth_year" if labels.BY_BIRTH.search(plain(name)) else "year"
        try:
            points = list(_points(table, second if "year" in axes else "duration"))
        except (KeyError, ValueError):
            raise InputError(
                f"{source}: an age or year is not a whole number. Correct it."
            ) from None
        found.append(replace(common, points=points, title=title or name, table=number))
    return join_select(found)


def _points(table: Element, second_axis: str) -> Iterator[Point]:
    for axis in table.findall("Values/Axis"):
        for cell in axis.iter("Y"):
            if not (text := (cell.text or "").strip()):
                continue
            try:
                value: float | str = float(text)
            except ValueError:
                value = text
            inner = int(cell.attrib["t"])
            if "t" not in axis.attrib:
                yield Point(inner, value)
                continue
            # Some tables name their axes in the wrong order, but no age is as large as a year.
            outer = int(axis.attrib["t"])
            age, other = (inner, outer) if outer > labels.OLDEST else (outer, inner)
            yield Point(age, value, keys={second_axis: str(other)})
