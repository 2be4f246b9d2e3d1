-- name: states
SELECT subject, state FROM fbsflow.holds WHERE (agency, kind) = (%(agency)s, %(kind)s);

-- name: ended
SELECT subject FROM fbsflow.holds WHERE (agency, kind) = (%(agency)s, 'cpr.many_removals')
EXCEPT SELECT 'subscription-' || id FROM fbsflow.cpr_subscriptions WHERE agency || '' = %(agency)s;

-- name: departures
-- The incoming deaths, annulments and departures, and any incoming status of a loaner in that hold.
SELECT fbsflow.cpr_reference(l.agency, l.number) AS subject, l.number, l.cpr, p.status,
       p.status = ANY (%(leaving)s) AND p.status IS DISTINCT FROM l.cpr_status AS leaves,
       h.data ->> 'status' AS held_status
FROM cpr_incoming p JOIN library.loaners l USING (cpr)
LEFT JOIN fbsflow.holds h ON (h.loaner, h.agency, h.kind) = (l.number, l.agency, 'cpr.many_departures')
WHERE l.agency = %(agency)s AND l.kind = 'person' AND coalesce(l.deleted_on > current_date, true)
  AND p.status IS NOT NULL
  AND (%(fresh)s OR coalesce(greatest(l.cpr_status_as_of, (h.data ->> 'as_of')::date) <= %(as_of)s, true))
  AND (h.id IS NOT NULL OR (NOT %(fresh)s AND p.status = ANY (%(leaving)s) AND p.status IS DISTINCT FROM l.cpr_status))
  AND NOT EXISTS (SELECT FROM fbsflow.doubted_loaners WHERE (agency, loaner) = (l.agency, l.number));

-- name: loaners
SELECT count(*) FROM library.loaners WHERE agency = %(agency)s AND coalesce(deleted_on > current_date, true);

-- name: first_names
-- The staged names of loaners who have never had a name from CPR, or whose name is doubted.
-- A file can come before the first lookup. It is checked if the agency makes lookups, which an approval needs.
SELECT l.number, l.cpr, l.name, p.name AS cpr_name, h.subject, h.state
FROM cpr_incoming p JOIN library.loaners l USING (cpr)
LEFT JOIN fbsflow.holds h ON (h.loaner, h.agency, h.kind) = (l.number, l.agency, 'cpr.other_name')
WHERE l.agency = %(agency)s AND l.kind = 'person' AND coalesce(l.deleted_on > current_date, true)
  AND (l.cpr_name_as_of IS NULL OR h.state <> 'approved')
  AND (%(fresh)s OR EXISTS (SELECT FROM fbsflow.cpr_subscriptions WHERE agency || '' = %(agency)s));

-- name: corrected
-- Doubted loaners whose number or name has changed since the lookup.
SELECT h.subject, l.number, l.cpr, l.cpr IS DISTINCT FROM h.data ->> 'cpr' AS renumbered,
       EXISTS (SELECT FROM fbsflow.cpr_followed_loaners WHERE (agency, loaner) = (l.agency, l.number)) AS followed
FROM fbsflow.holds h JOIN library.loaners l ON (l.agency, l.number) = (h.agency, h.loaner)
WHERE (h.agency, h.kind) = (%(agency)s, 'cpr.other_name') AND h.state <> 'approved'
  AND (l.cpr IS DISTINCT FROM h.data ->> 'cpr'
       OR (l.cpr_looked_up_on IS NOT NULL AND encode(sha256(convert_to(l.name, 'UTF8')), 'hex') <> h.data ->> 'name'));

-- name: look_up_first
UPDATE library.loaners SET cpr_looked_up_on = NULL WHERE agency = %(agency)s AND number = ANY (%(loaners)s);

-- name: expired
-- Items about a loaner who is gone or is now another person, and departures that were applied long ago.
SELECT h.agency, h.kind, array_agg(h.subject) AS subjects
FROM fbsflow.holds h LEFT JOIN library.loaners l ON (l.agency, l.number) = (h.agency, h.loaner)
WHERE h.kind IN ('cpr.other_name', 'cpr.many_departures')
  AND (l.number IS NULL
       OR (l.cpr IS DISTINCT FROM h.data ->> 'cpr' AND (h.kind = 'cpr.many_departures' OR h.state = 'approved'))
       OR (h.kind = 'cpr.many_departures' AND h.state = 'approved' AND h.decided_at < now() - interval '30 days'))
GROUP BY h.agency, h.kind;
