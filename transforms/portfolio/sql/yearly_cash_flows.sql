-- One row for each year and rule of increases, for the whole book.
select
    parts.year + 1 as year,
    ($rules::varchar[])[parts.rule + 1] as increases,
    exact_sum(expected_payment) as expected_payment,
    exact_sum(present_value) as present_value
from parts
group by parts.year, parts.rule
having exact_sum(parts.expected_payment) != 0
order by parts.year, parts.rule
