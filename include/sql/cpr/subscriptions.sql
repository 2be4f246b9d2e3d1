-- name: agencies
SELECT isil FROM library.agencies a
WHERE cpr_enabled OR EXISTS (SELECT FROM fbsflow.cpr_subscriptions WHERE agency = a.isil)
ORDER BY isil;

-- name: sharing_agreement
SELECT min(agency) FROM fbsflow.settings
WHERE section = 'cpr' AND agency <> %(agency)s
  AND value -> 'subscription_agreement' ->> 'service_agreement' = %(service_agreement)s;

-- name: wanted
SELECT DISTINCT l.cpr FROM library.loaners l JOIN library.agencies a ON a.isil = l.agency
WHERE l.agency = %(agency)s AND a.cpr_enabled AND l.kind = 'person' AND l.deleted_on IS NULL
  AND library.birth_date_of(l.cpr) IS NOT NULL AND l.cpr IS DISTINCT FROM l.replacement_cpr;

-- name: ours
SELECT cpr, subscribed FROM fbsflow.cpr_subscriptions WHERE agency = %(agency)s;

-- name: set
INSERT INTO fbsflow.cpr_subscriptions (agency, cpr, subscribed)
SELECT %(agency)s, unnest(%(numbers)s::text[]), %(subscribed)s
ON CONFLICT (cpr, agency) DO UPDATE SET subscribed = excluded.subscribed, lookup_owed = true;

-- name: forget
DELETE FROM fbsflow.cpr_subscriptions WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s);

-- name: hand_back
UPDATE library.loaners
SET cpr_name_as_of = NULL, cpr_address_as_of = NULL, cpr_municipality_as_of = NULL, cpr_status_as_of = NULL,
    cpr_looked_up_on = NULL
WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s);

-- name: lookups_owed
SELECT DISTINCT s.cpr FROM fbsflow.cpr_subscriptions s
JOIN library.loaners l USING (cpr, agency)
JOIN library.agencies a ON a.isil = s.agency
LEFT JOIN fbsflow.cpr_protections p USING (cpr)
WHERE s.agency = %(agency)s AND a.cpr_enabled AND s.subscribed AND l.kind = 'person' AND l.deleted_on IS NULL
  AND (s.lookup_owed OR l.cpr_looked_up_on IS NULL OR (p.active AND p.check_on <= %(today)s));

-- name: owe_all_lookups
UPDATE fbsflow.cpr_subscriptions SET lookup_owed = true WHERE agency = %(agency)s;

-- name: looked_up
UPDATE fbsflow.cpr_subscriptions SET lookup_owed = false WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s);

-- name: refused
UPDATE fbsflow.cpr_subscriptions s SET refusals = refusals + 1, task_subject = coalesce(
    task_subject,
    (SELECT fbsflow.cpr_reference(s.agency, min(number)) FROM library.loaners WHERE (cpr, agency) = (s.cpr, s.agency)),
    'unknown-' || left(gen_random_uuid()::text, 8))
WHERE agency = %(agency)s AND cpr = %(cpr)s
RETURNING task_subject, refusals;

-- name: accepted
UPDATE fbsflow.cpr_subscriptions SET refusals = 0
WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s) AND refusals > 0
RETURNING task_subject;

-- name: set_aside
SELECT s.cpr FROM fbsflow.cpr_subscriptions s
JOIN fbsflow.staff_tasks t ON (t.agency, t.kind, t.subject) = (s.agency, 'cpr.refused', s.task_subject)
WHERE s.agency = %(agency)s AND s.refusals >= %(tries)s AND t.closed_at IS NULL;

-- name: audit
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome)
SELECT %(agency)s, 'fbsflow', %(action)s,
       coalesce((SELECT fbsflow.cpr_reference(%(agency)s, min(number)) FROM library.loaners
                 WHERE (cpr, agency) = (c.cpr, %(agency)s)), 'no loaner'),
       c.outcome
FROM unnest(%(numbers)s::text[], %(outcomes)s::text[]) c (cpr, outcome);

-- name: hold
INSERT INTO fbsflow.cpr_removal_holds AS h (agency, removals) VALUES (%(agency)s, %(removals)s)
ON CONFLICT (agency) DO UPDATE SET approved = h.approved AND excluded.removals <= h.removals,
    removals = excluded.removals
RETURNING approved;

-- name: held_removals
SELECT removals FROM fbsflow.cpr_removal_holds WHERE agency = %(agency)s AND NOT approved;

-- name: approve
UPDATE fbsflow.cpr_removal_holds SET approved = true WHERE agency = %(agency)s RETURNING removals;

-- name: drop_hold
DELETE FROM fbsflow.cpr_removal_holds WHERE agency = %(agency)s;
