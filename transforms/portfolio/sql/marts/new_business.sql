-- The whole book's entrants since the previous date, with one row for each date and basis.
select
    valuation_date,
    basis,
    policies, -- Their number.
    premium, -- What was received for them.
    strain -- Their value less the premium, if all have a premium.
from all_new_business
