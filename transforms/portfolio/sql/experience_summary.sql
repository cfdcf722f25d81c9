-- One row for each sex, for each age band, and for everyone.
with sums as (
    select
        sex,
        age_band,
        exact_sum(actual_deaths) as actual_deaths,
        exact_sum(expected_deaths) as expected_deaths,
        exact_sum(actual_amount) as actual_amount,
        exact_sum(expected_amount) as expected_amount,
        exact_sum(expected_square) as expected_square
    from experience
    group by grouping sets ((sex), (age_band), ())
)
