-- One row for each month, for the whole book and for each segment value.
select
    segment,
    value,
    month,
    exact_sum(expected_payment) as expected_payment,
    exact_sum(present_value) as present_value,
    exact_sum(on_death) as on_death,
    exact_sum(cash) as cash,
    exact_sum(expenses) as expenses,
    exact_sum(paid_timed) as paid_timed,
    exact_sum(paid_timed_twice) as paid_timed_twice
from parts
group by segment, value, month
order by segment, value, month
