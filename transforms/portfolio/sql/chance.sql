-- How far chance alone could move the result of mortality, as in Hattendorff's theorem.
with people as (
    select segment, value, "count" as lives, chance, at_risk
    from parts
    where life_id is null
    union all
    -- Someone with several policies dies once.
    select segment, value, max("count"), max(chance), exact_sum(at_risk)
    from parts
    where life_id is not null
    group by segment, value, life, life_id
)

select
    segment,
    value,
    'mortality' as step,
    sqrt(exact_sum(lives * at_risk * at_risk * chance * (1 - chance))) as std_dev,
    exact_sum(lives * at_risk * chance) as expected_release
from people
group by segment, value
order by segment, value
