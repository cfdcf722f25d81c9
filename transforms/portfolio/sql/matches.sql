-- One row for each policy that is in both valuations, with its place in each.
select
    earlier.part as earlier_part,
    earlier.place as earlier_row,
    later.part as later_part,
    later.place as later_row
from earlier
join later using (policy_id)
order by earlier_part, earlier_row
