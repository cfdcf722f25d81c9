-- The reserve, with one row for each date, basis and combination of segments.
select
    valuation_date,
    basis,
    combination,
    coalesce(policies, book_policies) as policies, -- Policies valued, ended ones included.
    coalesce(annual_amount, book_amount) as annual_amount, -- Their yearly amounts.
    reserve, -- Expected present value of the benefits and expenses.
    expenses, -- The part of the reserve that is for expenses.
    service_cost, -- Value of the pension earned in the coming year. It is not in the reserve.
    payroll, -- Value of the pay of the coming year in service. The service cost over it is the contribution rate.
    member_contributions, -- The part of that which the members contribute.
    coalesce(variance, pow(std_dev, 2)) as variance -- Its part of the variance of the book. A standard deviation is the root of a sum.
from finest_totals
join (
    select valuation_date, policies as book_policies, annual_amount as book_amount from portfolio
) using (valuation_date)
