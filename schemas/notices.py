"""What a run has to say. A doubt stops it, and a note does not."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from .errors import InputError

# By code: what is in doubt, and the key that settles it. Where no key states the fact, correct the
# input or list the code in `accept`.
DOUBTS: dict[str, tuple[str, str | None]] = {
    # Reading an extract.
    "unread_column": ("An unread column holds numbers or dates, or names a benefit", "ignore"),
    "unread_sheet": ("A sheet with rows is not read", "ignore"),
    "hidden_rows": ("A sheet has hidden rows", "hidden_rows"),
    "empty_column": ("A column that you mapped is empty in every row", "may_be_empty"),
    "empty_extract": ("One of the extracts has no rows", None),
    "amount_per_payment": ("The amount's heading speaks of one instalment", "units"),
    "small_percentage": ("A column of percentages seems to hold fractions", "units"),
    "untranslated_benefit": ("A code in `values` names a benefit that no column has", "defaults"),
    "likely_total": ("A row's amount is the sum of other rows'", None),
    "no_pension": ("A row has no pension in any tranche", None),
    # The policies.
    "no_start_date": ("A policy whose start matters has none", "starts_on_valuation_date"),
    "no_sex": ("A life with no sex falls to an entry that matches everyone", "defaults"),
    "very_old": ("Someone is alive at over 116", None),
    "lives_differ": ("The policies of one `life_id` disagree on the birth or the death", None),
    "member_share": ("A spouse's death has changed a member's pension", "member_share_applied"),
    "survivor_share": ("A living survivor's share is not 1", "survivor_share_applied"),
    "assumed_survivor": ("A dead member had an assumed spouse", "survivors_have_own_rows"),
    "survivor_twice": ("A survivor seems to have a row of their own too", None),
    "paid_to_date": ("A `paid_to_date` is far above the instalments so far", None),
    "early_death": ("A deferred annuity-certain does not say what an early death pays", "defaults"),
    "unused_refund": ("There is a `refund_amount`, and no policy has a refund", "defaults"),
    "unused_increases": ("There are rules of increase, and no policy names one", "defaults"),
    # A scheme's members.
    "overdue": ("A member with no start date is 35 days past the retirement age", "may_be_overdue"),
    "no_revaluation": ("An amount at leaving has no revaluation", "defaults"),
    "death_in_service": ("A `death_benefit` in service does not say when it stops", "defaults"),
    "zero_pension": ("A member in service has service, and a pension of 0", None),
    "still_earned": ("Members in service have several tranches", "still_earned"),
    "split_member": ("A member's tranches are in several rows", None),
    "exit_reason": ("An `exit_reason` is none of those that are known", "values"),
    "unknown_exit": ("An exit is listed for an id that no policy has", None),
    "two_exits": ("A row has an exit or a death, and another is listed for it", None),
    # The basis.
    "stale_curve": ("A curve is not of the valuation date", "stale_after_days"),
    "curve_compounding": ("A curve does not say how it is compounded", "compounding"),
    "curve_scale": ("A curve goes below −2.5%", "scale"),
    "short_curve": ("A curve has one point, or is under half as long as the payments", None),
    "zero_rate": ("A `rate_column` has a 0", None),
    "select_by": ("A select table does not say what its rows are", "select_by"),
    "central_rates": ("A table's death rates may be central rates", "measure"),
    "short_table": ("A table stops early, and no tail is plain", "extend_to"),
    "few_years": ("A table by calendar year ends before 2060", None),
    "unlikely_rate": ("A death rate is 0 from age 60, or 1 before age 90", None),
    "rising_mortality": ("A scale of improvement makes mortality rise", "falls"),
    "index_history": ("An index's history is over three months old, too short, or has a gap", None),
    "table_ends": ("A table by age stops short of an age that is needed", "beyond"),
    "revaluation_rule": ("A rule with dates of its own revalues, or makes pay grow", "revalues"),
    "before_start": (
        "A named basis changes the interest, but not that before the start",
        "before_start",
    ),
    "unused_key": ("A key has no effect, where it was surely meant to", None),
    "missing_correlation": ("Two risks under `[capital]` have no correlation", "correlations"),
    "unmatched_when": ("No policy has a value that a `when` lists, and some have others", None),
    # Assets.
    "wide_spread": ("A bond's spread is beyond 20%", None),
    "linked_nominal": ("A linked bond's nominal may lack past growth", "nominal_includes_growth"),
    "riskless_growth": ("`[markets]` leaves growth assets with no risk", "growth"),
    # Against other dates.
    "max_reserve_change": ("The reserve has changed by too much", "max_reserve_change"),
    "max_policy_change": ("The number of policies has changed by too much", "max_policy_change"),
    "max_asset_change": ("The assets have changed by too much", "max_asset_change"),
    "max_exits": ("Too many policies have gone", "max_exits"),
    "max_new_policies": ("Too many policies are new", "max_new_policies"),
    "allow_identical_book": ("The extracts have not changed for 35 days", "allow_identical_book"),
    "max_days_ahead": ("The valuation date is far in the future", "max_days_ahead"),
    "lost_column": ("A column that policies had is empty in every row", None),
    "early_increase": ("An amount has had its next increase too soon", "columns"),
    "no_cash": ("A member who could take cash has retired, with no `cash_taken`", "defaults"),
    "new_survivor": (
        "A pension begins within a month of the death of a member with an assumed spouse",
        None,
    ),
    "no_transactions": ("A file of transactions is missing", None),
    "unknown_payee": ("A transaction is for an id that no policy has", None),
    "negative_recovery": ("A recovery is negative", "recoveries_are_negative"),
    "paid_twice": ("A transaction comes twice", None),
    "lost_comparison": ("Stored movements would be deleted, and cannot be made again", None),
    "no_deaths": ("No death falls in the period of a study", None),
}


@dataclass(frozen=True)
class Notice:
    """`message` says what was found, and how it is read. A doubt is settled by the line of TOML in
    `setting`, which goes under its `section`. `advice` gives any other remedy."""

    level: Literal["doubt", "note"]
    code: str | None
    message: str
    place: str | None = None
    at_stake: float | None = None
    advice: str | None = None
    section: str | None = None
    setting: str | None = None

    @property
    def finding(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message

    @property
    def remedy(self) -> str:
        where = f"Under {self.section}" if self.section else "Above the first [section]"
        return f"{where}: {self.setting}"

    def __str__(self) -> str:
        parts = [self.finding, self.advice, self.setting and self.remedy]
        return " ".join(filter(None, parts))

    def under(self, section: str) -> "Notice":
        """A reader of a file does not know which section named it."""
        return replace(self, section=section) if self.section == OWN_SECTION else self


OWN_SECTION = "the file's name"


def note(message: str, code: str | None = None, place: str | None = None) -> Notice:
    return Notice("note", code, message, place)


def doubt(
    code: str,
    message: str,
    setting: str | None = None,
    section: str = "[policies]",
    *,
    place: str | None = None,
    advice: str | None = None,
    at_stake: float | None = None,
) -> Notice:
    """With no `setting`, only its acceptance settles it."""
    assert code in DOUBTS
    if setting is None:
        accepted = f"accept = {in_toml([code])}    # if this is right, and always will be"
        return Notice("doubt", code, message, place, at_stake, advice, None, accepted)
    return Notice("doubt", code, message, place, at_stake, advice, section, setting)


def in_toml(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def distinct(notices: Iterable[Notice]) -> list[Notice]:
    """Each once. A doubt that many files raise keeps the place of the first."""
    found: dict[Notice, Notice] = {}
    for notice in notices:
        found.setdefault(replace(notice, place=None) if notice.level == "doubt" else notice, notice)
    return list(found.values())


def open_doubts(notices: Iterable[Notice], accepted: Collection[str]) -> list[Notice]:
    return [n for n in distinct(notices) if n.level == "doubt" and n.code not in accepted]


def in_full(doubts: Iterable[Notice]) -> str:
    """Each line of configuration stands whole on a line, so that it can be copied."""
    paragraphs = []
    for each in doubts:
        lines = [f"Doubt {each.code}: {each.finding}"]
        if each.at_stake is not None:
            lines.append(f"At stake: {each.at_stake:,.2f}")
        lines += filter(None, [each.advice, each.remedy])
        paragraphs.append("\n  ".join(lines))
    return "\n\n".join(paragraphs)


def stop_at_doubts(notices: Iterable[Notice], accepted: Collection[str], ending: str) -> None:
    if doubts := open_doubts(notices, accepted):
        count = f"are {len(doubts)} doubts" if len(doubts) > 1 else "is a doubt"
        raise InputError(f"There {count} about the figures.\n\n{in_full(doubts)}\n\n{ending}")
