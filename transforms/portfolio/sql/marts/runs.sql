-- One row for each run, including those that failed or were replaced.
with warned as (
    select valuation_date, count(*) as warnings from notices where level = 'warning' group by all
)

select
    valuation_date,
    run_id, -- Later runs sort later.
    status, -- published, failed or interrupted.
    "current" as is_current, -- Whether its results stand.
    started_at, -- When it began, in UTC.
    finished_at, -- When it ended, in UTC.
    rows_read, -- Rows in the extracts.
    rejected, -- Rows rejected.
    case when "current" then coalesce(warned.warnings, 0) end as warnings -- If its results stand.
from main.runs
left join warned using (valuation_date)
