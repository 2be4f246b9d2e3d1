-- name: agencies_with_closed_accounts
SELECT DISTINCT agency FROM fbsflow.oir_accounts WHERE closed AND deletable_after < now();

-- name: delete_accounts
WITH due AS (
    SELECT id FROM fbsflow.oir_accounts a
    WHERE agency = %(agency)s AND closed AND deletable_after::date < current_date
      AND call IS NULL AND suspended_at IS NULL
      AND NOT EXISTS (
          SELECT FROM fbsflow.oir_claims_owed c
          WHERE c.account = a.id AND (
              c.state <> 'sent' OR c.amount - c.settled > (
                  SELECT coalesce(sum(amount), 0) FROM fbsflow.oir_reductions WHERE claim = c.id AND state = 'sent'))
      )
), claims AS (
    UPDATE fbsflow.oir_claims SET state = 'deleted', account = NULL, message = NULL, excess = 0, noticed = '{}'
    WHERE account IN (SELECT id FROM due)
    RETURNING id, bill_number
), reductions AS (
    DELETE FROM fbsflow.oir_reductions WHERE claim IN (SELECT id FROM claims)
), requests AS (
    UPDATE fbsflow.outbox SET body = NULL
    WHERE kind = %(kind)s AND agency = %(agency)s AND subject IN (SELECT id::text FROM due) AND state <> 'waiting'
), fed AS (
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT %(agency)s, 'balance', bill_number, 'oir.claim_deleted', jsonb_build_object('id', id) FROM claims
    WHERE bill_number IS NOT NULL
), deleted AS (
    DELETE FROM fbsflow.oir_accounts WHERE id IN (SELECT id FROM due) RETURNING id
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome)
SELECT %(agency)s, 'fbsflow', 'oir.delete', id::text, 'deleted' FROM deleted
RETURNING id;

-- name: old_parked_messages
SELECT id FROM fbsflow.inbox
WHERE state = 'parked' AND kind = ANY (%(kinds)s) AND received_at < now() - make_interval(days => %(days)s);

-- name: queue_overlooked
-- What no trigger saw: rows loaded with triggers disabled, or a corrected loan.
INSERT INTO fbsflow.oir_queue (agency, loaner)
SELECT b.agency, b.loaner FROM fbsflow.oir_balances b JOIN library.agencies a ON a.isil = b.agency
WHERE a.oir_enabled AND b.claim IS NULL AND b.reason IS NULL
UNION
SELECT a.agency, a.loaner
FROM (SELECT agency, bill_number, sum(amount) AS amount FROM fbsflow.oir_lowerings GROUP BY 1, 2) r
JOIN fbsflow.oir_claims c USING (agency, bill_number)
JOIN fbsflow.oir_accounts a ON a.id = c.account AND a.suspended_at IS NULL
WHERE r.amount > c.excess + (SELECT coalesce(sum(amount), 0) FROM fbsflow.oir_reductions WHERE claim = c.id)
EXCEPT
SELECT agency, loaner FROM fbsflow.oir_queue WHERE not_before <= now();

-- name: queue_future
INSERT INTO fbsflow.oir_queue (agency, loaner, not_before)
SELECT b.agency, b.loaner, b.created_at FROM library.balances b JOIN library.agencies a ON a.isil = b.agency
WHERE a.oir_enabled AND b.created_at BETWEEN now() AND now() + interval '2 days'
EXCEPT
SELECT agency, loaner, not_before FROM fbsflow.oir_queue;

-- name: lone_reversals
SELECT r.agency, r.bill_number, sum(r.amount) AS amount
FROM fbsflow.oir_lone_reversals r JOIN fbsflow.oir_claims c USING (agency, bill_number)
WHERE r.made_at < now() - interval '1 day' AND c.state <> 'deleted'
  AND NOT EXISTS (SELECT FROM fbsflow.staff_tasks t
                  WHERE (t.kind, t.subject, t.agency) = (%(kind)s, r.bill_number, r.agency) AND opened_at > r.made_at)
GROUP BY 1, 2;

-- name: forget_queue_of_disabled
-- Nothing reads an agency's queue until it is enabled; one row per loaner who has a balance is enough.
DELETE FROM fbsflow.oir_queue q USING library.agencies a
WHERE a.isil = q.agency AND NOT a.oir_enabled AND (
    EXISTS (SELECT FROM fbsflow.oir_queue WHERE (loaner, agency) = (q.loaner, q.agency) AND id < q.id)
    OR NOT EXISTS (SELECT FROM library.balances WHERE (agency, loaner) = (q.agency, q.loaner)));

-- name: forget_set_aside
DELETE FROM fbsflow.set_aside s
WHERE NOT EXISTS (SELECT FROM library.balances WHERE (agency, bill_number) = (s.agency, s.bill_number));

-- name: backlog
SELECT a.isil, count(*), min(since)
FROM library.agencies a,
LATERAL (
    SELECT min(greatest(queued_at, not_before)) AS since FROM fbsflow.oir_queue
    WHERE agency = a.isil AND not_before <= now() GROUP BY loaner
    UNION ALL
    SELECT created_at FROM fbsflow.outbox
    WHERE state = 'waiting' AND kind = %(kind)s AND coalesce(agency, '') = a.isil
) waiting
WHERE a.oir_enabled
GROUP BY a.isil ORDER BY a.isil;
