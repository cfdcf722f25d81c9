"""What each user of a table by age wants of it, and the one check of a column against that."""

import re
from typing import NamedTuple

from dewitt.transforms.reading.files.wording import plain

from .series import Found


class Wanted(NamedTuple):
    """`words` name it in a heading. Its figures are the first of the `measures`, unless the
    settings say that they are the second, at which the heading's `other_words` would hint."""

    words: str
    measures: tuple[str, ...] = ("chance",)
    other_words: str = ""


WANTED = {
    "withdrawal": Wanted(r"withdraw\w*|leav\w+|turnover|terminat\w+|laps\w+|wx"),
    "retirement": Wanted(r"retire\w*|rx"),
    "factor": Wanted("commutation", ("factor",)),
    "factors": Wanted(
        "early_retirement", ("factor", "reduction"), "reductions?(?!_factor)|penalty|discount"
    ),
    "salary_scale": Wanted(
        "salary_scale|pay_scale|sx", ("level", "rise"), "increases?|rises?|growth|percent"
    ),
}
# A row's number is no age if its heading counts one of these.
_NOT_AGES = "service|early|late|duration|term|tenor|maturity|months|years_(since|to|before|from)"
# Nobody who is younger has a pension or leaves service.
WORKING_AGE = 15


def says(words: str, heading: str) -> bool:
    return bool(words and re.search(rf"(?:^|_)(?:{words})(?:_|$)", plain(heading)))


def names_way_out(heading: str) -> bool:
    """Other than death. Rates of death may be those of retired people, who are not retirements."""
    ways = f"{WANTED['withdrawal'].words}|retirements?|rx|ill_health"
    return bool(re.fullmatch(ways, plain(heading)))


def check_axis(found: Found, oldest_at_least: int = 0) -> None:
    series = found.series
    is_other = says(_NOT_AGES, series.axis) and not says("ages?", series.axis)
    if is_other or max((point.age for point in series.points), default=0) < oldest_at_least:
        heading = f' ("{series.axis}")' if series.axis else ""
        raise found.refuse(
            f"its rows{heading} are not by age. Give a table by age. If they are ages, state "
            'that with `cells` and `headings`, such as ["age", "rate"].'
        )
