-- Deaths, with one row for each date, basis, combination of segments and kind of life.
select
    valuation_date,
    basis,
    combination,
    life, -- Whether these are first or second lives.
    sex as life_sex, -- Their own sex.
    age_band as life_age_band, -- Their ten years of age at the previous date.
    actual_deaths, -- Since the previous date. A person is shared among their policies.
    expected_deaths, -- On the previous date's basis.
    actual_amount, -- The yearly amounts of those who died.
    expected_amount -- The yearly amounts that were expected to cease.
from finest_experience
