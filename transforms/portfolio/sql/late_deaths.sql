-- After delays.sql. With a delay of d days, the deaths of the last d days are not yet known.
, running as (
    select *, sum(expected) over earlier as all_expected, sum(released) over earlier as all_released
    from periods
    window earlier as (order by valuation_date)
),

unknown as (
    select
        delays.valuation_date,
        delay,
        share,
        least((began.valuation_date - (delays.valuation_date - delay::int)) / (began.valuation_date - began.previous_date), 1) as part,
        now.all_expected - began.all_expected + part * began.expected as deaths,
        now.all_released - began.all_released + part * began.released as released
    from delays
    join running as now using (valuation_date)
    asof join running as began on delays.valuation_date - delay::int <= began.valuation_date
)

select
    valuation_date,
    sum(share * delay) as mean_delay_days,
    sum(share * deaths) as unreported_deaths,
    sum(share * released) as unreported_release
from portfolio
left join unknown using (valuation_date)
group by valuation_date
order by valuation_date
