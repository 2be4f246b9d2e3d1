-- name: backlog
SELECT agency, count(*), min(since) FROM (
    SELECT agency, NULL::timestamptz AS since FROM fbsflow.cpr_subscriptions
    WHERE (lookup_owed OR NOT subscribed) AND refusals = 0
    UNION ALL
    SELECT agency, asked_at FROM fbsflow.cpr_lookups WHERE state = 'waiting'
) work GROUP BY agency ORDER BY agency;

-- name: mark_unused
UPDATE fbsflow.cpr_protections p SET unused_since = CASE WHEN NOT EXISTS (
    SELECT FROM library.loaners
    WHERE cpr = ANY (p.cpr || ARRAY(SELECT former FROM fbsflow.cpr_former_numbers WHERE current = p.cpr))
) THEN coalesce(unused_since, current_date) END;
UPDATE fbsflow.cpr_protected_loaners k SET unused_since = CASE WHEN NOT EXISTS (
    SELECT FROM library.loaners WHERE (agency, number) = (k.agency, k.loaner)
) THEN coalesce(unused_since, current_date) END;

-- name: lookups
DELETE FROM fbsflow.cpr_lookups WHERE asked_at < now() - interval '30 days';

-- name: protections
DELETE FROM fbsflow.cpr_protections WHERE unused_since < current_date - 365;

-- name: protected_loaners
DELETE FROM fbsflow.cpr_protected_loaners WHERE unused_since < current_date - 365;

-- name: former_numbers
DELETE FROM fbsflow.cpr_former_numbers f
WHERE NOT EXISTS (SELECT FROM library.loaners WHERE cpr IN (f.former, f.current))
  AND NOT EXISTS (SELECT FROM fbsflow.cpr_protections WHERE cpr = f.current);

-- name: references
DELETE FROM fbsflow.cpr_references r
WHERE NOT EXISTS (SELECT FROM library.loaners WHERE (agency, number) = (r.agency, r.loaner));

-- name: deaths
DELETE FROM fbsflow.cpr_deaths WHERE removed_on < current_date - 365;

-- name: unawaited
DELETE FROM fbsflow.cpr_unawaited u
WHERE NOT EXISTS (SELECT FROM library.loaners WHERE (cpr, agency) = (u.cpr, u.agency) AND cpr_looked_up_on IS NULL);
