-- One row for each kind of event, and one for the instalments.
select
    segment,
    value,
    kind,
    count(*) as policies,
    exact_sum(cash) as cash,
    exact_sum(change) as change,
    exact_sum(due) as due,
    exact_sum(paid) as paid,
    exact_sum(owed) as owed
from parts
group by segment, value, kind
order by segment, value, kind
