-- The instalments since the previous date, with one row for each date, basis and combination of segments.
select
    valuation_date,
    basis,
    combination,
    policies, -- The policies that were due any, or were paid one.
    due, -- The instalments that fell due.
    paid, -- As the transactions give it, or else due less owed.
    owed -- Instalments newly held back, less those released.
from finest_ledger_totals
where kind = 'instalments'
