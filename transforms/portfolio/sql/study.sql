-- One row for each sex and age band, each with `all`.
with sums as (
    select
        coalesce(sex, 'all') as sex,
        coalesce(age_band, 'all') as age_band,
        exact_sum(exposure) as exposure,
        exact_sum(died) as actual_deaths,
        exact_sum(expected) as expected_deaths,
        exact_sum(died * amount) as actual_amount,
        exact_sum(expected * amount) as expected_amount,
        exact_sum(expected * amount * amount) as expected_square
    from parts
    group by cube (parts.sex, parts.age_band)
)
