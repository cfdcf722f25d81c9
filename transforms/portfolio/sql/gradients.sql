-- One row for each term of the trend, for the whole book and for each segment value.
select segment, value, term, exact_sum(rise) as rise
from parts
group by segment, value, term
order by segment, value, term
