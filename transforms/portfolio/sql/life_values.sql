-- One row for each life_id.
select
    life_id,
    count(*) as policies,
    exact_sum(annual_amount) as annual_amount,
    exact_sum(epv) as epv,
    exact_sum(std_dev) as std_dev,
    exact_sum(expenses) as expenses
from parts
where life_id is not null
group by life_id
order by life_id
