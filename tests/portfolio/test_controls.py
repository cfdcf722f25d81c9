"""Controls of the net change."""

from conftest import BOOK


def test_controls_warn_or_stop(project):
    project.value("2025-12-30")
    assert "identical to those of 2025-12-30" in project.value()
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,12000\n")
    assert "The number of policies went from 3" in project.value("2026-01-01")
    project.configure(rest='[controls]\naction = "stop"\nmax_policy_change = 1')
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,5000\n")
    assert "max_reserve_change" in project.refusal("2026-01-02")
    assert project.sql("select count(*) from portfolio").item() == 3
    assert "Warning: controls.max_reserve_change: The reserve went" in project.value(
        "2026-01-02", "--accept"
    )


def test_controls_guard_the_first_date_too(project):
    project.configure(rest='[controls]\naction = "stop"')
    project.value()
    project.value()
    project.write("policies.csv", "policy_id,age,annual_amount\nA1,75,12000\n")
    for day in ("2025-12-31", "2025-12-30"):
        assert "went from 3 on 2025-12-31 to 1" in project.refusal(day)
    project.configure(rest="[controls]\nmax_reserve_change = 10")
    assert "max_reserve_change" in project.refusal()


def test_a_rejected_policy_is_not_said_to_have_left(project):
    project.configure(policies="max_rejected = 0.5", analyses=["movements"])
    project.value("2025-12-30")
    project.write("policies.csv", BOOK.replace("12000", "oops").replace("A2", "A3"))
    project.value()
    events = dict(project.sql("select policy_id, event from policy_movements").rows())
    assert events == {"A1": "rejected", "A2": "left", "A3": "joined"}
    assert project.run("verify").status == 0
