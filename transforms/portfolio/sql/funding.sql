-- One row, for the whole book on one basis. The parts are of the policies and of the assets.
with sums as (
    select exact_sum(insured) as insured, exact_sum(held) + exact_sum(parts.insured) as assets
    from parts
)

select
    $reserve as reserve,
    insured,
    assets,
    assets - $reserve as surplus,
    assets / nullif($reserve, 0) as funding_level
from sums
