-- One row for each step, for the whole book and for each segment value.
with sums as (
    select
        segment,
        value,
        step,
        exact_sum(amount) as amount,
        exact_sum(policies) as policies,
        exact_sum(annual_amount) as annual_amount,
        -- What is unexplained is the closing figure less all the others.
        case when step = 'closing' then 1 else -1 end as sign
    from parts
    group by segment, value, step
),

with_remainder as (
    select segment, value, step, amount, policies, annual_amount
    from sums
    union all
    select
        segment,
        value,
        'unexplained' as step,
        exact_sum(sign * amount) as amount,
        exact_sum(sign * policies) as policies,
        exact_sum(sign * annual_amount) as annual_amount
    from sums
    group by segment, value
),

every_step as (
    select segment, value, unnest($steps) as step
    from (select distinct segment, value from sums)
)

select
    segment,
    value,
    step,
    coalesce(amount, 0) as amount,
    coalesce(policies, 0)::bigint as policies,
    coalesce(annual_amount, 0) as annual_amount,
    list_position($steps, step) as step_order,
    $previous_date as previous_date
from every_step
left join with_remainder using (segment, value, step)
order by segment, value, step_order
