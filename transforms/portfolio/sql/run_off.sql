-- One row for each whole year from the valuation date, for the whole book.
select year, exact_sum(present_value) as present_value, exact_sum(rise) as rise
from parts
group by year
order by year
