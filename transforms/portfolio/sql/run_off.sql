-- One row for each whole year from the valuation date, for the whole book.
select year, exact_sum(columns('^(present_value|.*rise)$'))
from parts
group by year
order by year
