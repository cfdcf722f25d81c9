-- One row for each life, sex and age band, for the whole book and for each segment value.
with people as (
    select segment, value, life, sex, age_band, "count" as lives, died, exited, chance, amount
    from parts
    where life_id is null
    union all
    -- Someone with several policies dies once.
    select
        segment,
        value,
        life,
        sex,
        age_band,
        max("count") as lives,
        max(died) as died,
        min(exited) as exited,
        max(chance) as chance,
        exact_sum(amount) as amount
    from parts
    where life_id is not null
    group by segment, value, life, sex, age_band, life_id
),

sums as (
    select
        segment,
        value,
        life,
        sex,
        age_band,
        $previous_date as previous_date,
        round(exact_sum(people.lives * (died >= 0)::int)) as lives,
        round(exact_sum(people.lives * exited::int)) as exits,
        exact_sum(people.lives * died) as actual_deaths,
        exact_sum(people.lives * chance) as expected_deaths,
        exact_sum(people.lives * died * amount) as actual_amount,
        exact_sum(people.lives * chance * amount) as expected_amount,
        exact_sum(people.lives * chance * amount * amount) as expected_square
    from people
    group by segment, value, life, sex, age_band
)
