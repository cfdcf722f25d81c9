"""Tables by age other than mortality: ways out of service, salary scales and factors."""

from pathlib import Path

from dewitt.schemas.choice_settings import AgeFile, AgeTable, fault_in
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.wording import listed

from .choosing import require_one
from .figures import divisor_of, scaled
from .finding import found_in, series_of
from .series import words

# The headings that a key takes unasked, besides its own name.
_HEADINGS = {"factor": "commutation", "factors": "early_retirement"}


def read_by_age(key: str, choice: AgeFile, folder: Path) -> AgeTable:
    file = series_of(choice.table, choice, folder)
    labels = dict.fromkeys(series.label for series in file.series)
    if not choice.column and len(labels) > 1:
        # Left to itself, the choice would fall on a service table's deaths.
        known = [
            label
            for label in labels
            if words(label) in (words(key), words(_HEADINGS.get(key, key)))
        ]
        if not known:
            raise InputError(
                f"{file.where} has several columns: {listed(labels)}. Choose one, as in "
                f'{key} = {{ table = "{choice.table}", column = "{[*labels][-1]}" }}.'
            )
        choice = choice.model_copy(update={"column": known[0]})
    found = found_in(file.of_any_measure(), choice)
    require_one(found.series, (), found.where)
    table: AgeTable = {}
    divisor, points = divisor_of(found, choice), {}
    for point in sorted(found.series.points, key=lambda point: point.age):
        if point.age < 0 or isinstance(point.value, str):
            raise found.refuse(
                f'"{point.value}" is not a figure at a whole age. Correct it.', point
            )
        points[float(point.age)], figure = point, scaled(point.value, divisor)
        if table.setdefault(float(point.age), figure) != figure:
            raise found.refuse(f"age {point.age} has two different figures. Keep one.", point)
    if fault := fault_in(key, table):
        raise found.refuse(f"as `{key}`, {fault[1]}.", points.get(fault[0]))
    return table
