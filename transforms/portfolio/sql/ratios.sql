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
        as amount_ratio_high
from sums
order by all
