"""The small inputs in the shared folder that once went wrong, each with its right result."""

import pytest


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("both-sexes-qx-qy", '"qx", "qy"'),
        ("coded-term-headings", '"SPOT10" is one term'),
        ("formulas-never-calculated", "Open the workbook"),
        ("one-mistyped-date", "Row 61 allows only one"),
        ("stray-day-number", "row 4, birth_date"),
        ("one-stray-byte", "row 4: a character is not utf-8"),
        ("filler-share-on-single-lives", "`ignore_fillers = true`"),
    ],
)
def test_refused(case, name, words):
    assert words in case(name).refusal()


@pytest.mark.parametrize(
    ("name", "edit", "reserve"),
    [
        ("both-sexes-qx-qy", ('"table.csv"', '"table.csv"\ncolumn = "qy"'), 15434.47),
        ("coded-term-headings", ('column = "SPOT10"', ""), 15155.37),
        ("select-by-attained-age", (), 17454),
        ("rounded-term", (), 6243.11),
        ("day-numbers-1904", (), 14665.18),
        (
            "filler-share-on-single-lives",
            ("[policies]", "[policies]\nignore_fillers = true"),
            29330.37,
        ),
        ("non-breaking-space", (), 14665.18),
        ("ages-in-panels", (), 14665.18),
    ],
)
def test_valued(case, name, edit, reserve):
    project = case(name, *edit)
    project.value()
    assert round(project.reserve(), 2 * isinstance(reserve, float)) == reserve


def test_a_part_period_is_a_note(case):
    project = case("term-shorter-than-a-period")
    assert "term_years is not a whole number of periods" in project.value()
