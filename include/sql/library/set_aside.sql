-- name: take_unreported
UPDATE fbsflow.set_aside SET reported = true WHERE agency = %(agency)s AND NOT reported
RETURNING bill_number, source, key, change, discarded, (data ->> 'amount')::numeric AS amount;

-- name: sums
SELECT o.owed, s.paid, s.paid - coalesce(c.paid_at_desk, 0) AS not_reduced,
       coalesce(c.cancelled_at IS NULL AND c.state <> 'deleted', false) AS collected
FROM library.balances_owed o
LEFT JOIN fbsflow.oir_claims c USING (agency, bill_number),
LATERAL (SELECT coalesce(sum(paid), 0) AS paid FROM fbsflow.set_aside
         WHERE (agency, bill_number) = (o.agency, o.bill_number) AND NOT discarded) s
WHERE (o.agency, o.bill_number) = (%(agency)s, %(bill)s);

-- name: rows
SELECT id, agency, source, key, bill_number, change, (data ->> 'amount')::numeric AS amount, seen_at
FROM fbsflow.set_aside
WHERE NOT discarded AND (%(agency)s::text IS NULL OR agency = %(agency)s) AND (NOT %(now)s OR seen_at = now())
ORDER BY agency, id;

-- name: discard
UPDATE fbsflow.set_aside SET discarded = true
WHERE (agency, id) = (%(agency)s, %(id)s) AND NOT discarded
RETURNING bill_number, source, key;
