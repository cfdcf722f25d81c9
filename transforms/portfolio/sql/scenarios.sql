-- One row for each scenario, for the whole book and for each segment value.
select segment, value, scenario, exact_sum(reserve) as reserve
from parts
group by segment, value, scenario
order by segment, value, scenario
