-- The whole book's funds, which cannot be summed. One row for each date, basis, method and level.
select
    valuation_date,
    basis,
    method, -- normal, exact, systematic, trend, market or all.
    confidence, -- Probability that the fund is enough.
    fund - margin as reserve, -- The reserve.
    fund, -- The fund needed.
    margin, -- The fund less the reserve.
    tail_mean, -- The mean of the outcomes beyond the fund.
    leaves_out -- For the headline fund alone: the risks that it leaves out.
from all_fund_requirements
where segment = 'all'
