-- Why the reserve changed, with one row for each date, basis, combination of segments and step.
with whole_book as (
    select 'main' as basis, * from movements
    union all by name
    select * from basis_movements
),

finest as (
    select * from crossed_movements
    union all by name
    select * from whole_book anti join crossed_movements using (valuation_date, basis)
)

select
    valuation_date,
    basis,
    combination,
    previous_date, -- The valuation date before this one.
    step, -- From opening to closing. Leave out closing, and the others sum to it.
    step_order, -- Position of the step, from 1.
    amount, -- The reserve, or its change.
    policies -- The number of policies, or its change.
from finest
