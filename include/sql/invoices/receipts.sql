-- name: backlog
SELECT agency, count(*), min(created_at) FROM fbsflow.outbox
WHERE state = 'waiting' AND kind = 'invoices.receipt'
GROUP BY agency
ORDER BY agency;

-- name: answers_for_unknown
SELECT agency FROM fbsflow.settings
WHERE section = 'invoices' AND jsonb_typeof(value -> 'agreement') = 'object'
ORDER BY (value ->> 'answers_for_unknown')::boolean IS TRUE DESC, agency
LIMIT 1;

-- name: ids_as_sent
SELECT receipt, id_as_sent FROM fbsflow.invoices WHERE receipt = ANY (%(receipts)s::uuid[]);

-- name: resend
UPDATE fbsflow.outbox SET state = 'waiting', finished_at = NULL
WHERE id = %(receipt)s AND state = 'refused' AND body IS NOT NULL
RETURNING id;

-- name: waiting
SELECT id FROM fbsflow.outbox
WHERE state = 'waiting' AND kind = 'invoices.receipt' AND coalesce(agency, '') = ANY (%(owners)s::text[])
ORDER BY attempts, position;

-- name: load
SELECT o.id, o.agency, o.subject, i.id_as_sent, o.body
FROM fbsflow.outbox o
JOIN fbsflow.invoices i ON i.id = o.subject::uuid
WHERE o.id = ANY (%(ids)s::uuid[]) AND o.state = 'waiting'
ORDER BY o.attempts, o.position;
