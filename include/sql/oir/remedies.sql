-- name: chosen
-- The sent claims that a recall would reduce. Each condition that is given must hold.
SELECT c.bill_number, o.loaner, coalesce(c.sent_at, c.made_at) AS sent_at, o.amount,
       greatest(o.owed, 0.00) AS owed,
       (SELECT greatest(sum(CASE kind WHEN 'payment' THEN amount WHEN 'payment_reversal' THEN -amount END), 0.00)
        FROM library.debtor_entries WHERE (agency, bill_number) = (c.agency, c.bill_number)) AS paid,
       (SELECT suspended_at IS NOT NULL FROM fbsflow.oir_accounts WHERE id = c.account) AS suspended
FROM fbsflow.oir_claims c
CROSS JOIN LATERAL (SELECT * FROM library.balances_owed
                    WHERE (agency, bill_number) = (c.agency, c.bill_number) OFFSET 0) o
WHERE c.agency = %(agency)s AND (c.state IN ('sending', 'sent') OR c.unsure) AND c.state <> 'deleted'
  AND o.reduced + c.paid_at_desk < o.amount AND c.cancelled_to IS DISTINCT FROM 0
  AND (%(since)s::timestamptz IS NULL OR coalesce(c.sent_at, c.made_at) >= %(since)s)
  AND (%(until)s::timestamptz IS NULL OR coalesce(c.sent_at, c.made_at) < %(until)s)
  AND (%(bills)s::text[] IS NULL OR c.bill_number = ANY (%(bills)s))
  AND (%(import)s::bigint IS NULL OR (
      SELECT coalesce(c.sent_at, now()) >= i.at
      FROM fbsflow.imported_balances b JOIN fbsflow.imports i ON i.id = b.import_id
      WHERE (b.import_id, b.agency, b.bill_number) = (%(import)s, c.agency, c.bill_number)))
  AND (NOT %(closed)s OR (SELECT 'closed' = ANY (concerns) FROM fbsflow.oir_concerns WHERE claim = c.id))
ORDER BY c.bill_number COLLATE "C";

-- name: unsent_of_import
-- Also those that wait for a number, a day or an approval, since they would go once that comes.
SELECT i.bill_number, b.loaner FROM fbsflow.imported_balances i,
LATERAL (SELECT loaner, state FROM library.balances
         WHERE (agency, bill_number) = (i.agency, i.bill_number) OFFSET 0) b
WHERE (i.import_id, i.agency) = (%(import)s, %(agency)s) AND NOT fbsflow.oir_has_gone(i.agency, i.bill_number)
  AND fbsflow.balance_state(b.state) NOT IN ('paid', 'cancelled', 'written_off')
  AND (SELECT owed > 0 FROM library.balances_owed WHERE (agency, bill_number) = (i.agency, i.bill_number))
  AND NOT EXISTS (SELECT FROM fbsflow.balance_holds h
                  WHERE (h.bill_number, h.agency, h.state) = (i.bill_number, i.agency, 'declined') OFFSET 0)
ORDER BY i.bill_number COLLATE "C";

-- name: import
SELECT id FROM fbsflow.imports WHERE id = %(import)s AND %(agency)s = ANY (agencies);

-- name: recall
UPDATE fbsflow.oir_claims SET cancelled_at = now(), cancelled_to = 0, cancelled_because = %(reason)s
WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s);

-- name: cancel_closed
UPDATE fbsflow.oir_claims c
SET cancelled_at = now(), cancelled_to = o.settled_by_debtor_system,
    cancelled_because = CASE w.state WHEN 'paid' THEN 'Betalt' WHEN 'cancelled' THEN 'Annulleret' ELSE 'Afskrevet' END
                        || ' på biblioteket'
FROM unnest(%(bills)s::text[]) wanted (number),
LATERAL (SELECT * FROM fbsflow.oir_concerns WHERE (agency, bill_number) = (%(agency)s, wanted.number) OFFSET 0) w,
LATERAL (SELECT * FROM library.balances_owed WHERE (agency, bill_number) = (%(agency)s, wanted.number) OFFSET 0) o
WHERE c.id = w.claim AND 'closed' = ANY (w.concerns)
RETURNING o.owed;

-- name: reduce_paid
UPDATE fbsflow.oir_claims c SET paid_at_desk = s.paid, paid_at_desk_at = now()
FROM (SELECT sum(paid) AS paid FROM fbsflow.set_aside
      WHERE (agency, bill_number) = (%(agency)s, %(bill)s) AND NOT discarded) s, fbsflow.oir_claims before
WHERE (c.agency, c.bill_number) = (%(agency)s, %(bill)s) AND before.id = c.id
  AND s.paid > c.paid_at_desk AND c.cancelled_at IS NULL AND c.state <> 'deleted'
RETURNING s.paid - before.paid_at_desk AS amount;

-- name: announce
-- Tells the next sync, the library system and the audit trail of a remedy.
WITH claims AS (
    SELECT c.id, c.bill_number, a.loaner FROM fbsflow.oir_claims c JOIN fbsflow.oir_accounts a ON a.id = c.account
    WHERE c.agency = %(agency)s AND c.bill_number = ANY (%(bills)s)
), queued AS (
    INSERT INTO fbsflow.oir_queue (agency, loaner) SELECT DISTINCT %(agency)s::text, loaner FROM claims
), fed AS (
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT %(agency)s, 'balance', bill_number, %(action)s, jsonb_build_object('id', id) FROM claims
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording)
SELECT %(agency)s, %(by)s, %(action)s, bill_number, %(outcome)s, %(wording)s FROM claims ORDER BY bill_number;

-- name: with_open_desk_task
SELECT subject FROM fbsflow.staff_tasks
WHERE (agency, kind) = (%(agency)s, %(kind)s) AND closed_at IS NULL AND subject = ANY (%(bills)s);

-- name: against_wrong_person
SELECT w.bill_number, c.state FROM fbsflow.oir_concerns w JOIN fbsflow.oir_claims c ON c.id = w.claim
WHERE w.account = %(account)s AND 'wrong_person' = ANY (w.concerns);

-- name: make_former
-- What the wrong person paid moves to the former claim. On the bill it is reversed, as the library system
-- has been told of it.
WITH entries AS (
    SELECT e.*, c.id AS claim FROM library.debtor_entries e JOIN fbsflow.oir_claims c USING (agency, bill_number)
    WHERE e.agency = %(agency)s AND e.bill_number = ANY (%(bills)s)
      AND NOT EXISTS (SELECT FROM fbsflow.oir_former_entries
                      WHERE id IN (e.id, fbsflow.oir_counterpart(e.id)))
), moved AS (
    INSERT INTO fbsflow.oir_former_entries SELECT id, claim, kind, amount, made_at FROM entries
), reversed AS (
    INSERT INTO library.debtor_entries (agency, id, bill_number, kind, amount, made_at)
    SELECT agency, fbsflow.oir_counterpart(id), bill_number,
           CASE WHEN strpos(kind, '_reversal') > 0 THEN replace(kind, '_reversal', '') ELSE kind || '_reversal' END,
           amount, now()
    FROM entries
    RETURNING *
), fed AS (
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT agency, 'balance', bill_number, 'oir.' || kind,
           jsonb_build_object('id', id, 'amount', amount::text, 'made_at', made_at)
    FROM reversed
)
UPDATE fbsflow.oir_claims c
SET bill_number = NULL, former_bill = b.bill_number, former_amount = b.amount, noticed = '{}', excess = 0,
    cancelled_at = now(), cancelled_to = 0, cancelled_because = 'Forkert debitor'
FROM library.balances b
WHERE (b.agency, b.bill_number) = (c.agency, c.bill_number) AND c.agency = %(agency)s
  AND c.bill_number = ANY (%(bills)s);
