"""Lists of exits, which mark the policies of other sources."""

from datetime import date
from pathlib import Path

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.record import Record
from dewitt.schemas.notices import doubt
from dewitt.schemas.policies import DEATH, EXIT_NAMES, HAS_LEFT, NOT_EXITS, row_id
from dewitt.schemas.results import LINKS, LISTED_EXITS, POLICIES, REJECTS
from dewitt.transforms.benefits.members import listed_exits, with_exits_so_far
from dewitt.transforms.validation.book import about
from dewitt.transforms.validation.doubts import unknown_reasons
from dewitt.transforms.validation.rows import duplicate_faults, validate_exits

from .rejects import ORIGIN
from .rows_read import RowsRead

_ENDS_POLICY = ~pl.col("exit_reason").is_in(NOT_EXITS)


def checked_exits(
    read: list[tuple[pl.DataFrame, pl.DataFrame]], rows_read: RowsRead, day: date
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The valid rows, and the faults in the others."""
    if not read:
        return pl.DataFrame(), []
    rows, unread = (pl.concat(frames) for frames in zip(*read, strict=True))
    valid, faults = map(rows_read.placed, validate_exits(rows, unread, day))
    repeated = duplicate_faults(
        valid.lazy().filter(_ENDS_POLICY).select(*ORIGIN, "policy_id", *LINKS)
    )
    return valid.join(repeated, ORIGIN, "anti", maintain_order="left"), [faults, repeated]


def mark_exits(run: Run, record: Record, exits: pl.DataFrame) -> None:
    if exits.is_empty():
        return
    staged, found = run.staged, record.findings
    found.note(f"Rows that list an exit: {exits.height:,}")
    exits = exits.filter(_ENDS_POLICY, pl.col("exit_date") <= run.day).select(
        "policy_id", *EXIT_NAMES, *ORIGIN
    )
    exits = exits.with_columns(known=pl.col("policy_id").is_in(_known_ids(run).implode()))
    staged.lake.write(LISTED_EXITS, run.day, exits)
    found.notices += unknown_reasons(exits.lazy())
    # One that was listed for the date before has been through this already.
    earlier = run.output.lake.neighbours(run.day)[0]
    before = run.output.lake.read(LISTED_EXITS, earlier) if earlier else exits.clear()
    found.notices += about(
        exits.filter(known=False).join(before, "policy_id", "anti", maintain_order="left").lazy(),
        doubt(
            "unknown_exit",
            "An exit is listed for an id that no policy has.",
            advice="If the id is mistyped, the member is still being valued.",
        ),
    )
    clashes = []
    for number, path in enumerate(staged.files(POLICIES)):
        policies = staged.partition(POLICIES, number)
        listed, own = listed_exits(policies, exits), policies.select(HAS_LEFT).to_series()
        death = pl.when(listed["exit_reason"] == DEATH).then("death_date")
        clashes.append(policies.filter(pl.coalesce("exit_date", death) != listed["exit_date"]))
        if listed["exit_date"].count():
            marked = with_exits_so_far(listed.with_columns(policies["death_date"]), run.day)
            is_kept = own | listed["exit_date"].is_null()
            taken = (policies[column.name].zip_with(is_kept, column) for column in marked)
            staged.lake.write(POLICIES, run.day, policies.with_columns(taken), Path(path).stem)
    found.notices += about(
        pl.concat(clashes).lazy(),
        doubt(
            "two_exits",
            "A row keeps its own exit or death, though another is listed.",
            advice="Correct one of them.",
        ),
    )


def _known_ids(run: Run) -> pl.Series:
    """A member who has left may have been dropped from the other sources since the last date."""
    lake, staged = run.output.lake, run.staged
    frames = [staged.scan(POLICIES), staged.lake.scan(REJECTS, run.day)]
    if earlier := lake.neighbours(run.day)[0]:
        frames += [lake.scan(POLICIES, earlier), lake.scan(LISTED_EXITS, earlier).filter("known")]
    ids = (rows.select(n) for rows in frames for n in ("policy_id", row_id(rows.collect_schema())))
    return pl.concat(ids).unique().collect().to_series()
