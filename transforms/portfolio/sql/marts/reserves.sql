-- The reserve, with one row for each date, basis and combination of segments.
with whole_book as (
    select valuation_date, 'main' as basis, reserve, expenses, service_cost, std_dev from portfolio
    union all
    select valuation_date, basis, reserve, expenses, service_cost, std_dev
    from basis_totals
    where segment = 'all' and basis != 'main'
),

finest as (
    select * from crossed_reserves
    union all by name
    select whole_book.*, policies, annual_amount, pow(whole_book.std_dev, 2) as variance
    from whole_book
    join portfolio using (valuation_date)
    anti join crossed_reserves using (valuation_date, basis)
)

select
    valuation_date,
    basis,
    combination,
    policies, -- Policies valued, ended ones included.
    annual_amount, -- Their yearly amounts.
    reserve, -- Expected present value of the benefits and expenses.
    expenses, -- The part of the reserve that is for expenses.
    service_cost, -- Value of the pension earned in the coming year. It is not in the reserve.
    variance -- Its part of the variance of the book. A standard deviation is the root of a sum.
from finest
