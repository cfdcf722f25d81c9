-- The whole book's assets against its reserve, with one row for each date and basis.
select
    valuation_date,
    basis,
    reserve, -- The reserve.
    insured, -- The part of the benefits that an insurer pays.
    assets, -- The assets, with that part.
    surplus, -- The assets less the reserve.
    funding_level -- The assets over the reserve.
from main.funding
