-- The change in the whole book's surplus, with one row for each date, basis and cause.
select
    valuation_date,
    basis,
    step, -- The cause, or opening or closing.
    amount, -- The surplus, or its change.
    assets, -- The part of the change that is in the assets.
    liabilities -- The part that is in the reserve.
from main.surplus_movements
