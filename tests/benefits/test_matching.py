"""Which entry's `when` a policy matches."""

from datetime import date

import polars as pl
import pytest

from dewitt.transforms.benefits.matching import first_match

DAY = date(2025, 12, 31)


@pytest.mark.parametrize(
    ("values", "codes", "entries"),
    [
        (["Married", "MARRIED", "married", "Single", None], ["Married"], [0, 0, 0, None, None]),
        (["ill  health", "ILL_HEALTH", "illhealth"], ["Ill health"], [0, 0, 0]),
        (["a", "A", "B"], ["A", "a", "b"], [1, 0, 2]),
        (["A+", "A-", "A"], ["A", ["a+", "x"]], [1, None, 0]),
        (["007", "7.0", "70"], [7, "70"], [0, 0, 1]),
        (["007", "7"], ["7"], [None, 0]),
        ([5.0, 10.0], ["10", 5, "x"], [1, 0]),
        (["TRUE", "false", "1"], [True, False], [0, 1, None]),
        ([True, False], [False], [None, 0]),
    ],
)
def test_a_code_matches_in_any_case_unless_the_entries_tell_cases_apart(values, codes, entries):
    found = first_match(pl.DataFrame({"kind": values}), [{"kind": code} for code in codes], DAY)
    assert found.to_list() == entries


def test_the_first_entry_with_every_condition_met_applies():
    policies = pl.DataFrame(
        {"sex": ["M", "M", "F"], "sex_2": ["F", None, "M"], "kind": list("xyx")}
    )
    entries = [None, {"sex": "M", "kind": "x"}, {"sex": "F"}, {}]
    assert first_match(policies, entries, DAY).to_list() == [1, 3, 2]
    assert first_match(policies, entries, DAY, "_2").to_list() == [2, 3, 1]


def test_a_value_matches_whatever_its_punctuation(project):
    project.write(
        "policies.csv", "policy_id,age,annual_amount,class\nA,65,1,Non-smoker\nB,65,1,Nonsmoker\n"
    )
    project.configure(
        mortality='when.class = "non-smoker"\ntable = "sult"\n[[mortality]]\ntable = "iam2012_male"'
    )
    assert not project.doubts()
    assert project.sql("select count(distinct epv) from policy_values").item() == 1


def test_a_matched_column_that_is_wholly_empty_is_warned_of(project):
    project.write("policies.csv", "policy_id,age,sex,annual_amount,marital\nA,70,M,100,\n")
    spouses = (
        'when.marital = "married"\nprobability = 1.0\nage_difference = -3\nsurvivor_share = 0.5'
    )
    project.configure(rest=f"[[spouses]]\n{spouses}")
    assert 'No policy has marital = "married"' in project.value()
