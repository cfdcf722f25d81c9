-- Each scenario, with one row for each date, basis, combination of segments and scenario.
select
    valuation_date,
    basis,
    combination,
    scenario, -- Choose one before summing.
    finest.reserve, -- The reserve in the scenario.
    coalesce(finest.change, finest.reserve - published.reserve) as change -- Less the published one.
from finest_sensitivities as finest
join all_totals as published using (valuation_date, basis, segment, value)
