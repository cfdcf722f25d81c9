-- One row for each risk, and then their total. The parts have each scenario's fall in the surplus.
with risks as (
    select risk, min(position) as position, greatest(max(gross), 0) as gross, greatest(max(net), 0) as net
    from parts
    group by risk
),

correlations as (
    select unnest($ones) as one, unnest($others) as other, unnest($correlations::double[]) as correlation
)

select risk, gross, net
from (
    select * from risks
    union all
    select
        'total',
        null,
        sqrt(greatest(exact_sum(correlation * ones.gross * others.gross), 0)),
        sqrt(greatest(exact_sum(correlation * ones.net * others.net), 0))
    from correlations
    join risks as ones on ones.risk = one
    join risks as others on others.risk = other
)
order by position nulls last
