-- `agency || ''` selects the index for reading all of an agency's subscriptions.

-- name: agencies
SELECT isil FROM library.agencies a
WHERE cpr_enabled OR EXISTS (SELECT FROM fbsflow.cpr_subscriptions WHERE agency || '' = a.isil)
ORDER BY isil;

-- name: sharing_agreement
SELECT min(agency) FROM fbsflow.settings
WHERE section = 'cpr' AND agency <> %(agency)s
  AND value -> 'subscription_agreement' ->> 'service_agreement' = %(service_agreement)s;

-- name: wanted
SELECT DISTINCT cpr FROM fbsflow.cpr_followed_loaners WHERE agency = %(agency)s;

-- name: count
SELECT count(*) FROM fbsflow.cpr_subscriptions WHERE agency || '' = %(agency)s AND subscribed;

-- name: to_add
SELECT DISTINCT cpr FROM fbsflow.cpr_followed_loaners l
WHERE agency = %(agency)s
  AND NOT EXISTS (SELECT FROM fbsflow.cpr_subscriptions WHERE (cpr, agency) = (l.cpr, l.agency) AND subscribed);

-- name: to_remove
SELECT cpr FROM fbsflow.cpr_subscriptions WHERE agency || '' = %(agency)s AND subscribed
EXCEPT SELECT cpr FROM fbsflow.cpr_followed_loaners WHERE agency = %(agency)s;

-- name: keys
SELECT cpr, id FROM fbsflow.cpr_subscriptions WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s);

-- name: ours
SELECT cpr, subscribed FROM fbsflow.cpr_subscriptions WHERE agency || '' = %(agency)s;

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
-- New loaners come first, since their letters wait.
SELECT s.cpr FROM fbsflow.cpr_subscriptions s
JOIN fbsflow.cpr_followed_loaners l USING (cpr, agency)
LEFT JOIN fbsflow.cpr_protections p USING (cpr)
WHERE s.agency = %(agency)s AND s.subscribed
  AND (s.lookup_owed OR l.cpr_looked_up_on IS NULL OR (p.active AND p.check_on <= %(today)s))
GROUP BY s.cpr ORDER BY bool_and(l.cpr_looked_up_on IS NOT NULL);

-- name: urgent
-- The numbers whose lookup should not wait for the night. A refused number is left out while its staff task is open.
SELECT cpr FROM (
    (SELECT cpr FROM fbsflow.cpr_followed_loaners l
     WHERE agency = %(agency)s AND cpr_looked_up_on IS NULL)
    UNION ALL
    (SELECT cpr FROM fbsflow.cpr_subscriptions s
     WHERE agency = %(agency)s AND lookup_owed AND refusals = 0
       AND EXISTS (SELECT FROM fbsflow.cpr_followed_loaners WHERE (cpr, agency) = (s.cpr, s.agency) OFFSET 0))
) due
WHERE NOT EXISTS (
    SELECT FROM fbsflow.cpr_subscriptions s
    JOIN fbsflow.staff_tasks t ON (t.agency, t.kind, t.subject) = (s.agency, 'cpr.refused', s.task_subject)
    WHERE (s.cpr, s.agency) = (due.cpr, %(agency)s) AND s.refusals > 0 AND t.closed_at IS NULL OFFSET 0)
LIMIT %(limit)s;

-- name: subscribed_among
SELECT cpr FROM fbsflow.cpr_subscriptions WHERE agency = %(agency)s AND cpr = ANY (%(numbers)s) AND subscribed;

-- name: owe_lookups
UPDATE fbsflow.cpr_subscriptions SET lookup_owed = true WHERE agency = ANY (%(agencies)s) AND cpr = ANY (%(numbers)s);

-- name: owe_all_lookups
UPDATE fbsflow.cpr_subscriptions SET lookup_owed = true WHERE agency || '' = %(agency)s;

-- name: looked_up
-- A number that is not subscribed yet is looked up again once it is.
INSERT INTO fbsflow.cpr_subscriptions AS s (agency, cpr, digital_post, nemsms)
SELECT agency, p.*
FROM unnest(%(agencies)s::text[]) agency,
     unnest(%(numbers)s::text[], %(digital_post)s::boolean[], %(nemsms)s::boolean[]) p
ON CONFLICT (cpr, agency) DO UPDATE
SET lookup_owed = false, digital_post = excluded.digital_post, nemsms = excluded.nemsms;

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
WHERE s.agency || '' = %(agency)s AND s.refusals >= %(tries)s AND t.closed_at IS NULL;

-- name: audit
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording)
SELECT %(agency)s, 'fbsflow', %(action)s,
       coalesce((SELECT fbsflow.cpr_reference(%(agency)s, min(number)) FROM library.loaners
                 WHERE (cpr, agency) = (c.cpr, %(agency)s)), 'no loaner'),
       c.outcome, c.wording
FROM unnest(%(numbers)s::text[], %(outcomes)s::text[], %(wordings)s::jsonb[]) c (cpr, outcome, wording);

-- name: removals
-- Each number with its loaner, if there still is one, and a subject for the hold that is not a CPR number.
SELECT s.cpr, l.number AS loaner, 'subscription-' || s.id AS subject
FROM fbsflow.cpr_subscriptions s,
LATERAL (SELECT min(number) AS number FROM library.loaners WHERE (cpr, agency) = (s.cpr, s.agency)) l
WHERE s.agency = %(agency)s AND s.cpr = ANY (%(numbers)s)
ORDER BY s.id;

-- name: held_removals
SELECT removals FROM fbsflow.cpr_removal_holds WHERE agency = %(agency)s AND NOT approved;

-- name: approve
INSERT INTO fbsflow.cpr_removal_holds VALUES (%(agency)s, %(removals)s, true)
ON CONFLICT (agency) DO UPDATE SET approved = true, removals = excluded.removals;

-- name: take_approval
DELETE FROM fbsflow.cpr_removal_holds WHERE agency = %(agency)s RETURNING removals, approved;
