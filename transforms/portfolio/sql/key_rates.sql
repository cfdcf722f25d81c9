-- One row for each key term, for the whole book and for each segment value.
select segment, value, term, exact_sum(slope) / 10000 as pv01
from parts
group by segment, value, term
order by segment, value, term
