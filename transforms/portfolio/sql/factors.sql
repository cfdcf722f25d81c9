-- One row for each point at which a common risk was measured, for the whole book and for each segment value.
select
    segment,
    value,
    point,
    exact_sum(epv) as reserve,
    exact_sum(variance) as variance
from parts
group by segment, value, point
order by segment, value, point
