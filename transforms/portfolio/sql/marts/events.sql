-- What happened, with one row for each date, basis, combination of segments and kind of event.
select
    valuation_date,
    basis,
    combination,
    kind, -- Such as entry, death or exit.
    policies, -- The policies that it happened to.
    cash, -- The sums that it set off. What is paid out is negative.
    change -- Its effect on the EPV.
from finest_ledger_totals
where kind != 'instalments'
