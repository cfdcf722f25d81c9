-- One row for each life, sex and age band, over all periods.
with sums as (
    select
        life,
        sex,
        age_band,
        sum(lives)::bigint as lives,
        sum(exits)::bigint as exits,
        exact_sum(actual_deaths) as actual_deaths,
        exact_sum(expected_deaths) as expected_deaths,
        exact_sum(actual_amount) as actual_amount,
        exact_sum(expected_amount) as expected_amount,
        exact_sum(expected_square) as expected_square
    from experience
    group by life, sex, age_band
)
