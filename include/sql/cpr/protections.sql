-- name: watched
SELECT cpr FROM fbsflow.cpr_protected_numbers UNION SELECT cpr FROM fbsflow.cpr_protections
UNION SELECT l.cpr FROM fbsflow.cpr_protected_loaners k
      JOIN library.loaners l ON (l.agency, l.number) = (k.agency, k.loaner);

-- name: lock
SELECT count(*) FROM (
    SELECT FROM fbsflow.cpr_protections
    WHERE cpr = ANY (%(numbers)s::text[]
                     || ARRAY(SELECT current FROM fbsflow.cpr_former_numbers WHERE former = ANY (%(numbers)s)))
    ORDER BY cpr FOR UPDATE
) locked;

-- name: held
-- The stored protection of each number. People with no loaner and no stored protection are left out.
SELECT n.cpr AS asked, c.cpr, p.active, p.starts_on, p.check_on, p.as_of, p.confirmed_at, l.looked_up_on
FROM unnest(%(numbers)s::text[]) n (cpr)
LEFT JOIN fbsflow.cpr_former_numbers f ON f.former = n.cpr
CROSS JOIN LATERAL (SELECT coalesce(f.current, n.cpr) AS cpr) c
LEFT JOIN fbsflow.cpr_protections p ON p.cpr = c.cpr
CROSS JOIN LATERAL (
    SELECT count(*) AS loaners, max(cpr_looked_up_on) FILTER (WHERE cpr = c.cpr) AS looked_up_on
    FROM library.loaners
    WHERE cpr = ANY (c.cpr || ARRAY(SELECT former FROM fbsflow.cpr_former_numbers WHERE current = c.cpr))
) l
WHERE l.loaners > 0 OR p.cpr IS NOT NULL;

-- name: save
INSERT INTO fbsflow.cpr_protections (cpr, active, starts_on, check_on, as_of, confirmed_at)
VALUES (%(cpr)s, %(active)s, %(starts_on)s, %(check_on)s, %(as_of)s, %(confirmed_at)s)
ON CONFLICT (cpr) DO UPDATE SET active = excluded.active, starts_on = excluded.starts_on,
    check_on = excluded.check_on, as_of = excluded.as_of, confirmed_at = excluded.confirmed_at,
    changed_at = excluded.changed_at;

-- name: add
-- Another agency may store the same person at this moment, and then the stricter of the two counts.
INSERT INTO fbsflow.cpr_protections AS p (cpr, active, starts_on, check_on, as_of, confirmed_at)
VALUES (%(cpr)s, %(active)s, %(starts_on)s, %(check_on)s, %(as_of)s, %(confirmed_at)s)
ON CONFLICT (cpr) DO UPDATE SET active = p.active OR excluded.active,
    starts_on = least(p.starts_on, excluded.starts_on), check_on = least(p.check_on, excluded.check_on),
    confirmed_at = greatest(p.confirmed_at, excluded.confirmed_at), changed_at = excluded.changed_at;

-- name: move
WITH former AS (DELETE FROM fbsflow.cpr_protections WHERE cpr = %(former)s RETURNING *)
INSERT INTO fbsflow.cpr_protections AS p (cpr, active, starts_on, check_on, as_of, confirmed_at)
SELECT %(current)s, active, starts_on, check_on, as_of, confirmed_at FROM former
ON CONFLICT (cpr) DO UPDATE SET active = p.active OR excluded.active,
    starts_on = least(p.starts_on, excluded.starts_on), check_on = least(p.check_on, excluded.check_on),
    changed_at = excluded.changed_at;

-- name: due
SELECT EXISTS (SELECT FROM fbsflow.cpr_protections WHERE starts_on <= %(today)s)
    OR EXISTS (SELECT FROM fbsflow.cpr_unprotected_loaners('-infinity'));

-- name: begin_announced
UPDATE fbsflow.cpr_protections
SET active = true, starts_on = NULL, check_on = coalesce(check_on, %(today)s), changed_at = clock_timestamp()
WHERE starts_on <= %(today)s;

-- name: protect
SELECT fbsflow.cpr_protect_loaners('-infinity', %(as_of)s, %(agencies)s);

-- name: commits_are_done
-- False while a writer of loaners is committing. Trying, unlike waiting, makes no other writer queue.
SELECT pg_try_advisory_xact_lock(hashtextextended('commit of loaners', 0));

-- name: release
-- A row that another transaction has locked stays protected until its own agency's next lookup.
WITH numbers AS (
    SELECT unnest(%(numbers)s::text[]) AS cpr
    UNION SELECT former FROM fbsflow.cpr_former_numbers WHERE current = ANY (%(numbers)s)
), owed AS (
    UPDATE fbsflow.cpr_subscriptions s SET lookup_owed = true FROM numbers n
    WHERE s.cpr = n.cpr AND EXISTS (SELECT FROM library.loaners WHERE (cpr, agency) = (s.cpr, s.agency) AND protected)
), free AS (
    SELECT l.agency, l.number FROM library.loaners l JOIN numbers USING (cpr) WHERE l.protected
    FOR NO KEY UPDATE OF l SKIP LOCKED
)
DELETE FROM fbsflow.cpr_protected_loaners k USING free l
WHERE (k.agency, k.loaner) = (l.agency, l.number)
RETURNING k.agency, k.loaner;

-- name: unprotect
-- Where no lookup will bring the address back, the library system may write it again.
WITH changed AS (
    UPDATE library.loaners SET protected = false, cpr_address_as_of = CASE
        WHEN kind = 'person' AND coalesce(deleted_on > current_date, true)
             AND (SELECT cpr_enabled FROM library.agencies WHERE isil = agency) THEN cpr_address_as_of END
    WHERE agency = %(agency)s AND number = %(loaner)s
    RETURNING agency, number, protected
)
INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
SELECT agency, 'loaner', number, 'cpr.protection', '{"protected": false}' FROM changed WHERE NOT protected;
