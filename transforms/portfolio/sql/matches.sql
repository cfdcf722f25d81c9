-- One row for each policy that is in both valuations, with its place in each. A member who
-- retires may give up more tranches than arrive, or fewer, and each of those has one place.
with renumbered as (
    select old.part as earlier_part, old.place as earlier_row, new.part as later_part, new.place as later_row
    from later as new
    join earlier as old on old.policy_id = new.previous_policy_id
    -- The column may stay in the extract after the renumbering, and the old ids be used again.
    where not exists (
        select 1 from earlier as same
        where same.policy_id = new.policy_id and same.previous_policy_id = new.previous_policy_id
    )
    -- A policy that goes on under its own id keeps its history.
    and not exists (
        select 1 from later as same
        where same.policy_id = old.policy_id
            and same.previous_policy_id is not distinct from old.previous_policy_id
            and same.birth_date is not distinct from old.birth_date
    )
    qualify row_number() over (partition by old.policy_id order by new.part, new.place) = 1
),

by_id as (
    select * from renumbered
    union all
    select old.part, old.place, new.part, new.place
    from earlier as old
    join later as new using (policy_id)
    where (old.part, old.place) not in (select (earlier_part, earlier_row) from renumbered)
        and (new.part, new.place) not in (select (later_part, later_row) from renumbered)
),

gone as (
    select *, coalesce(annual_amount * survivor_share, try_cast(survivor_amount as double)) as survivors_pension
    from earlier
    anti join by_id on earlier_part = part and earlier_row = place
),

arrived as (
    select * from later
    anti join by_id on later_part = part and later_row = place
),

-- A couple's row that gives way to one for the second life alone, at about the survivor's pension.
inherited as (
    select gone.part, gone.place, arrived.part, arrived.place
    from gone
    join arrived on arrived.birth_date = gone.birth_date_2 and arrived.sex is not distinct from gone.sex_2
    where coalesce(arrived.birth_date_2::varchar, arrived.age_2::varchar) is null
        and abs(arrived.annual_amount - gone.survivors_pension) < 0.15 * gone.survivors_pension
    qualify dense_rank() over (partition by arrived.birth_date, arrived.sex order by gone.annual_amount, gone.policy_id)
        = dense_rank() over (partition by arrived.birth_date, arrived.sex order by arrived.annual_amount, arrived.policy_id)
),

waiting as (
    select part, place, policy_id, coalesce(life_id, policy_id) as holder, birth_date, is_in_service
    from earlier
    where (retirement_birthday is not null or start_date > $start)
        and coalesce(death_date > $start, true)
),

-- The pensions of such members that have started since, or been deferred on leaving service.
started as (
    select part, place, holder
    from later
    join (select holder, birth_date as born, bool_or(is_in_service) as served from waiting group by all)
        on holder = coalesce(life_id, policy_id) and birth_date is not distinct from born
    where (retirement_birthday is null and coalesce(start_date, $end) <= $end or served and is_in_service is null)
        and (policy_id in (select policy_id from waiting) or (part, place) in (select (part, place) from arrived))
),

given_up as (
    select *, row_number() over (partition by holder order by part, place) as rank
    from waiting
    semi join gone using (part, place)
    where holder in (select holder from started)
),

taken_up as (
    select *, row_number() over (partition by holder order by part, place) as rank
    from started
    semi join arrived using (part, place)
),

retired as (
    select given_up.part, given_up.place, taken_up.part, taken_up.place
    from given_up
    full join taken_up using (holder, rank)
)

select * from by_id
union all
select * from inherited
union all
select * from retired
order by earlier_part, earlier_row, later_part, later_row
