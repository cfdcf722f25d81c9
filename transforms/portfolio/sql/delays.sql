-- For each date, the `share` of deaths that are reported after each `delay`, as far as it can tell.
with periods as (
    select
        valuation_date,
        previous_date,
        exact_sum(expected_deaths) as expected,
        coalesce(any_value(expected_release), 0) as released
    from experience
    left join accruals using (valuation_date)
    group by valuation_date, previous_date
),

-- Where dates lie apart, a death may have been known from the day after the earlier one. A reversal
-- takes back its part of the deaths of that day.
reports as (
    select
        valuation_date,
        death_date,
        greatest(previous_date + 1 - death_date, 0) as delay,
        greatest(deaths, 0) * greatest(sum(deaths) over day, 0) / sum(greatest(deaths, 0)) over day as deaths
    from reported_deaths
    where death_date > (select min(valuation_date) from portfolio)
    window day as (partition by death_date)
    qualify reported_deaths.deaths > 0
),

lengths as (select distinct delay from reports),

-- Of the deaths up to each day, those reported after exactly so long, and after no longer.
so_far as (
    select
        lengths.delay,
        death_date,
        sum(sum(deaths * (reports.delay = lengths.delay)::int)) over earlier as exactly,
        sum(sum(deaths)) over earlier as at_most
    from lengths
    join reports on reports.delay <= lengths.delay
    group by lengths.delay, death_date
    window earlier as (partition by lengths.delay order by death_date)
),

-- Only deaths that are old enough to have shown a delay count towards it (Lynden-Bell).
hazards as (
    select valuation_date, wanted.delay, coalesce(exactly / nullif(at_most, 0), 0) as hazard
    from (select valuation_date, delay, valuation_date - delay::int as latest from periods, lengths) as wanted
    asof join so_far on wanted.delay = so_far.delay and wanted.latest >= so_far.death_date
    where 30 <= (select sum(deaths) from reported_deaths as known
        where known.valuation_date <= wanted.valuation_date
            and known.death_date > (select min(valuation_date) from portfolio))
),

delays as (
    select valuation_date, delay, hazard * coalesce(product(1 - hazard) over longer, 1) as share
    from hazards
    window longer as (partition by valuation_date order by delay desc rows between unbounded preceding and 1 preceding)
)
