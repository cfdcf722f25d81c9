-- One row for each key term up to $longest, for the whole book and for each segment value.
select segment, value, least(parts.term, $longest) as term, exact_sum(slope) / 10000 as pv01
from parts
group by all
order by segment, value, term
