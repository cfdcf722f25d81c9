-- Expected payments, with one row for each date, basis, combination of segments and month.
with whole_book as (
    select 'main' as basis, * from cash_flows
    union all by name
    select * from basis_cash_flows
),

finest as (
    select * from crossed_cash_flows
    union all by name
    select * from whole_book anti join crossed_cash_flows using (valuation_date, basis)
)

select
    valuation_date,
    basis,
    combination,
    month, -- First day of the month.
    expected_payment, -- Payments weighted by their probability.
    present_value, -- Their present value. It sums to the reserve.
    on_death, -- The part of expected_payment in sums on death.
    cash, -- The part in cash at retirement.
    expenses -- The part in expenses.
from finest
