-- name: agencies_of
SELECT agency FROM fbsflow.oir_claims WHERE id = ANY (%(ids)s::uuid[])
UNION
SELECT agency FROM fbsflow.oir_accounts WHERE id = ANY (%(ids)s::uuid[])
ORDER BY 1;

-- name: claim
SELECT c.agency, coalesce(c.bill_number, c.former_bill) AS bill_number, a.loaner,
       c.former_bill IS NOT NULL AS former, c.noticed <> '{}' AS noticed
FROM fbsflow.oir_claims c JOIN fbsflow.oir_accounts a ON a.id = c.account
WHERE c.id = %(claim)s;

-- name: booked
SELECT kind, amount, claim FROM fbsflow.oir_former_entries WHERE id = %(id)s
UNION ALL
SELECT e.kind, e.amount, c.id
FROM library.debtor_entries e LEFT JOIN fbsflow.oir_claims c USING (agency, bill_number)
WHERE e.id = %(id)s;

-- name: book
-- An entry proves that the debtor system has the claim, whatever it answered.
WITH proven AS (
    UPDATE fbsflow.oir_claims SET unsure = true WHERE id = %(claim)s AND state <> 'sent'
), booked AS (
    INSERT INTO library.debtor_entries (agency, id, bill_number, kind, amount, made_at)
    VALUES (%(agency)s, %(id)s, %(bill_number)s, %(kind)s, %(amount)s, %(made_at)s)
    RETURNING *
)
INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
SELECT agency, 'balance', bill_number, 'oir.' || kind,
       jsonb_build_object('id', id, 'amount', amount::text, 'made_at', made_at)
FROM booked;

-- name: book_on_former
INSERT INTO fbsflow.oir_former_entries VALUES (%(id)s, %(claim)s, %(kind)s, %(amount)s, %(made_at)s);

-- name: after_booking
SELECT o.amount - o.settled_by_debtor_system
       - (SELECT coalesce(sum(amount), 0) FROM fbsflow.oir_reductions WHERE claim = %(claim)s) AS owed_there,
       o.owed,
       (SELECT sum(paid) > 0 FROM fbsflow.set_aside
        WHERE (agency, bill_number) = (o.agency, o.bill_number) AND NOT discarded) AS paid_at_desk,
       EXISTS (SELECT FROM fbsflow.oir_lone_reversals
               WHERE (agency, bill_number) = (o.agency, o.bill_number)) AS lone_reversal
FROM library.balances_owed o WHERE (agency, bill_number) = (%(agency)s, %(bill_number)s);

-- name: paid_by_wrong_person
SELECT coalesce(sum(CASE e.kind WHEN 'payment' THEN e.amount WHEN 'payment_reversal' THEN -e.amount END), 0)
FROM fbsflow.oir_claims c JOIN fbsflow.oir_former_entries e ON e.claim = c.id
WHERE (c.former_bill, c.agency) = (%(bill)s, %(agency)s);

-- name: set_status
UPDATE fbsflow.oir_accounts SET closed = %(closed)s, deletable_after = %(deletable_after)s, status_at = %(at)s
WHERE id = %(account)s AND (status_at IS NULL OR status_at <= %(at)s)
RETURNING id;

-- name: message
SELECT id, agency, kind, sender_id, body, state, received_at FROM fbsflow.inbox
WHERE id = %(id)s AND kind = ANY (%(kinds)s) FOR UPDATE;

-- name: forget_awaited
DELETE FROM fbsflow.oir_awaited WHERE message = %(message)s;

-- name: await
INSERT INTO fbsflow.oir_awaited VALUES (%(message)s, %(object)s) ON CONFLICT DO NOTHING;

-- name: turned_up
SELECT message FROM fbsflow.oir_awaited w
WHERE (SELECT agency FROM fbsflow.oir_claims WHERE id = w.object AND state <> 'deleted') = %(agency)s
   OR (SELECT agency FROM fbsflow.oir_accounts WHERE id = w.object) = %(agency)s
GROUP BY message
ORDER BY (SELECT received_at FROM fbsflow.inbox WHERE id = message);
