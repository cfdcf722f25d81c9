-- Each scenario, with one row for each date, basis, combination of segments and scenario.
with whole_book as (
    select 'main' as basis, * from sensitivities
    union all by name
    select * from basis_sensitivities
),

finest as (
    select * from crossed_sensitivities
    union all by name
    select * from whole_book anti join crossed_sensitivities using (valuation_date, basis)
)

select
    valuation_date,
    basis,
    combination,
    scenario, -- Choose one before summing.
    finest.reserve, -- The reserve in the scenario.
    coalesce(finest.change, finest.reserve - published.reserve) as change -- Less the published one.
from finest
left join crossed_reserves as published using (valuation_date, basis, combination)
