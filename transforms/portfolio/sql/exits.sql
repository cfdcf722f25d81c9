-- One row for each reason for leaving, for the whole book.
select
    reason,
    sum(policies)::bigint as policies,
    exact_sum(released) as released,
    exact_sum(paid) as paid,
    exact_sum(parts.released - parts.paid) as gain,
    $previous_date as previous_date
from parts
group by reason
order by reason
