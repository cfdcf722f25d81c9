-- Follows any query that defines `sums` of actual and expected deaths, and keeps its grain.
select
    sums.*,
    actual_deaths / nullif(expected_deaths, 0) as deaths_ratio,
    ratio_low(actual_deaths, expected_deaths, 1) as deaths_ratio_low,
    ratio_high(actual_deaths, expected_deaths, 1) as deaths_ratio_high,
    actual_amount / nullif(expected_amount, 0) as amount_ratio,
    ratio_low(actual_amount, expected_amount, expected_square / nullif(expected_amount, 0))
        as amount_ratio_low,
    ratio_high(actual_amount, expected_amount, expected_square / nullif(expected_amount, 0))
        as amount_ratio_high,
    -- 1,082 deaths put a ratio within 5% nine times in ten. Unequal amounts need more.
    least(1, coalesce(sqrt(
        greatest(actual_deaths, 0) * pow(expected_amount, 2) / nullif(1082 * expected_deaths * expected_square, 0)
    ), 0)) as credibility,
    coalesce(credibility * amount_ratio, 0) + 1 - credibility as suggested_multiplier
from sums
order by all
