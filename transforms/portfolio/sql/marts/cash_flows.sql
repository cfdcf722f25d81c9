-- Expected payments, with one row for each date, basis, combination of segments and month.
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
from finest_cash_flows
