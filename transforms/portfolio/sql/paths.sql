-- One row for each path, for the whole book and for each segment value.
select segment, value, path, exact_sum(reserve) as reserve
from parts
group by segment, value, path
order by segment, value, path
