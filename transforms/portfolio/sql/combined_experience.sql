-- One row for each life, sex and age band in each combination of segment values. Someone with
-- several policies dies once, and each of them has an equal part of that.
with shared as (
    select value, life, sex, age_band, "count" as lives, 1 as part, died, chance, amount
    from parts
    where life_id is null
    union all
    select
        value,
        life,
        sex,
        age_band,
        "count",
        1 / count(*) over person,
        max(died) over person,
        max(chance) over person,
        amount
    from parts
    where life_id is not null
    window person as (partition by life, sex, age_band, life_id)
)

select
    '*' as segment,
    value,
    life,
    sex,
    age_band,
    exact_sum(lives * part * died) as actual_deaths,
    exact_sum(lives * part * chance) as expected_deaths,
    exact_sum(lives * died * amount) as actual_amount,
    exact_sum(lives * chance * amount) as expected_amount
from shared
group by value, life, sex, age_band
order by value, life, sex, age_band
