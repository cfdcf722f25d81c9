-- The whole book's deaths that have yet to be reported, with one row for each date, on the main basis.
select
    valuation_date,
    'main' as basis,
    mean_delay_days, -- From a death to its report. It is null until 30 deaths are known.
    unreported_deaths, -- Those expected, and not yet known.
    unreported_release -- The reserve that they would release.
from main.late_deaths
