-- One row for the whole book and for each segment value.
with holders as (
    -- One person's policies move together, so their standard deviations add.
    select
        segment,
        value,
        pow(exact_sum(std_dev), 2) as variance,
        max("count") filter (amount_in_force is not null) as lives
    from parts
    where life_id is not null
    group by segment, value, life_id
),

shared as (
    select segment, value, exact_sum(variance) as shared_variance, exact_sum(lives) as holders_in_force
    from holders
    group by segment, value
),

sums as (
    select
        segment,
        value,
        count(*) as policies,
        count(amount_in_force) as policies_in_force,
        exact_sum(case when life_id is null and amount_in_force is not null then "count" end) as others_in_force,
        exact_sum(amount_in_force) as annual_amount_in_force,
        exact_sum(annual_amount) as annual_amount,
        exact_sum(epv) + exact_sum(expenses) as reserve,
        exact_sum(expenses) as expenses,
        exact_sum(service_cost) as service_cost,
        exact_sum(owed) as owed,
        exact_sum(payroll) as payroll,
        exact_sum(member_contributions) as member_contributions,
        exact_sum(case when life_id is null then variance end) as own_variance
    from parts
    group by segment, value
)

select
    segment,
    value,
    policies,
    annual_amount,
    reserve,
    expenses,
    service_cost,
    owed,
    payroll,
    member_contributions,
    policies_in_force,
    round(others_in_force + coalesce(holders_in_force, 0))::bigint as lives_in_force,
    annual_amount_in_force,
    sqrt(own_variance + coalesce(shared_variance, 0)) as std_dev,
    reserve + $deviations * std_dev as fund_95
from sums
left join shared using (segment, value)
order by segment, value
