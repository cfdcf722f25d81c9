-- After delays.sql. Until the delays can be told, every death is taken to be known.
, latest as (select * from delays where valuation_date = (select max(valuation_date) from periods)),

known as (
    select
        periods.valuation_date,
        sum(share * least(greatest((latest.valuation_date - delay::int - previous_date) / (periods.valuation_date - previous_date), 0), 1)) as part
    from periods, latest
    group by periods.valuation_date
),

actual as (
    select periods.valuation_date, sum(deaths) as deaths
    from reported_deaths
    join periods on death_date > periods.previous_date and death_date <= periods.valuation_date
    group by periods.valuation_date
)

select
    valuation_date,
    coalesce(deaths, 0) as actual_deaths,
    expected as expected_deaths,
    expected * coalesce(part, 1) as expected_known,
    actual_deaths / nullif(expected_known, 0) as deaths_ratio
from periods
left join known using (valuation_date)
left join actual using (valuation_date)
order by valuation_date
