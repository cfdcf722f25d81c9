-- A sum of doubles depends on the order in which threads add them. A sum of integers does not.
-- Terms too large for an integer, which no book of money has, are added as they come.
create or replace macro exact_sum(x) as
    coalesce(
        sum(
            case
                -- The same number, by a much quicker conversion.
                when abs(x) < 1e18 then trunc(x)::bigint::hugeint
                when abs(x) < 1e28 then trunc(x)::hugeint
                else 0
            end
        )::double
        + sum(((x - trunc(x)) * pow(2, 60))::bigint) / pow(2, 60)
        + sum(case when abs(x) >= 1e28 then x::double else 0 end),
        0
    );

-- Byar's approximation to an end of the 95% interval for the mean of a Poisson count.
create or replace macro poisson_bound(deaths, z) as
    case
        when deaths <= 0 then 0
        else deaths * pow(greatest(0, 1 - 1 / (9 * deaths) + z / (3 * sqrt(deaths))), 3)
    end;

-- For amounts, deaths are counted in units of the size that gives them the right variance.
create or replace macro ratio_low(actual, expected, unit) as
    poisson_bound(actual / nullif(unit, 0), -1.959963984540054) * unit / nullif(expected, 0);

create or replace macro ratio_high(actual, expected, unit) as
    poisson_bound(actual / nullif(unit, 0) + 1, 1.959963984540054) * unit / nullif(expected, 0);
