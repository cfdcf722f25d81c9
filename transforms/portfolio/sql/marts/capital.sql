-- The whole book's capital, with one row for each date, basis and risk. It cannot be summed.
select
    valuation_date,
    basis,
    risk, -- The risk, or total for them all together.
    gross, -- The largest fall in the surplus under its scenarios.
    net -- The same, net of the insured share.
from all_capital_by_risk
