-- One row for each date of death. Someone with several policies dies once.
with people as (
    select death_date, "count" * died as deaths
    from parts
    where life_id is null
    union all
    select min(death_date), max("count") * max(died)
    from parts
    where life_id is not null
    group by life, sex, age_band, life_id
)

select death_date, exact_sum(deaths) as deaths, $previous_date as previous_date
from people
group by death_date
order by death_date
