-- One row for each step that moves the numbers in force, for the whole book and for each segment
-- value. A row of `parts` has the policies and lives in force at each date, and its step's number.
with holders as (
    select segment, value, step, policies_then, policies_now, lives_then, lives_now
    from parts
    where life_id is null
    union all
    select segment, value, step, sum(policies_then), sum(policies_now), 0, 0
    from parts
    where life_id is not null
    group by segment, value, step
    union all
    -- Someone with several policies comes or goes once, by the first step that moves any.
    select segment, value, min(step), 0, 0, max(lives_then), max(lives_now)
    from parts
    where life_id is not null
    group by segment, value, life_id
),

sums as (
    select
        segment,
        value,
        step as number,
        exact_sum(policies_then) as policies_then,
        exact_sum(policies_now) as policies_now,
        exact_sum(lives_then) as lives_then,
        exact_sum(lives_now) as lives_now
    from holders
    group by segment, value, step
)

select
    segment,
    value,
    list_extract($steps, number + 1) as step,
    policies_now - policies_then as policies_in_force,
    lives_now - lives_then as lives_in_force
from sums
union all
select segment, value, 'opening', exact_sum(policies_then), exact_sum(lives_then)
from sums
group by segment, value
union all
select segment, value, 'closing', exact_sum(policies_now), exact_sum(lives_now)
from sums
group by segment, value
