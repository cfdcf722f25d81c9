-- One row for each common factor of mortality, for the whole book and for each segment value.
select
    segment,
    value,
    multiplier,
    exact_sum(epv) as reserve,
    exact_sum(variance) as variance
from parts
group by segment, value, multiplier
order by segment, value, multiplier
