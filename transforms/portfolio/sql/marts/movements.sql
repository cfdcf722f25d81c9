-- Why the reserve changed, with one row for each date, basis, combination of segments and step.
select
    valuation_date,
    basis,
    combination,
    previous_date, -- The valuation date before this one.
    step, -- From opening to closing. Leave out closing, and the others sum to it.
    step_order, -- Position of the step, from 1.
    amount, -- The reserve, or its change.
    policies -- The number of policies, or its change.
from finest_movements
