-- One row for each combination of segment values. The variances add up to the whole book's, as
-- each policy has its share of its holder's.
with holders as (
    select life_id, exact_sum(std_dev) as holders_std_dev
    from parts
    where life_id is not null
    group by life_id
)

select
    segment,
    value,
    count(*) as policies,
    exact_sum(annual_amount) as annual_amount,
    exact_sum(epv) + exact_sum(expenses) as reserve,
    exact_sum(expenses) as expenses,
    exact_sum(service_cost) as service_cost,
    exact_sum(owed) as owed,
    exact_sum(payroll) as payroll,
    exact_sum(member_contributions) as member_contributions,
    exact_sum(coalesce(std_dev * holders_std_dev, variance)) as variance
from parts
left join holders using (life_id)
group by segment, value
order by value
