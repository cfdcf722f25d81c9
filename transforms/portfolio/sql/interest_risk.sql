-- One row for the whole book and for each segment value.
with sums as (
    select
        segment,
        value,
        nullif(exact_sum(present_value), 0) as reserve,
        exact_sum(timed) as timed,
        exact_sum(slope) as slope,
        exact_sum(curvature) as curvature
    from parts
    group by segment, value
)

select
    segment,
    value,
    timed / reserve as duration,
    slope / reserve as modified_duration,
    curvature / reserve as convexity,
    slope / 10000 as pv01
from sums
order by segment, value
