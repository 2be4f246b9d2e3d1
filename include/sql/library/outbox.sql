-- name: put
INSERT INTO fbsflow.outbox (id, agency, kind, subject, body)
SELECT * FROM unnest(
    %(id)s::uuid[], %(agency)s::text[], %(kind)s::text[], %(subject)s::text[], %(body)b::bytea[]
)
ON CONFLICT (id) DO NOTHING;

-- name: waiting
SELECT id, agency, kind, subject, body FROM fbsflow.outbox
WHERE state = 'waiting' AND kind = %(kind)s AND coalesce(agency, '') = coalesce(%(agency)s, '')
ORDER BY attempts, position
LIMIT %(limit)s;

-- name: finish
WITH finished AS (
    UPDATE fbsflow.outbox
    SET state = %(state)s, outcome = %(outcome)s, finished_at = now(),
        attempts = attempts + (%(state)s <> 'dropped')::int
    WHERE id = ANY (%(ids)s::uuid[]) AND state = 'waiting'
    RETURNING id, agency, kind, subject
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message)
SELECT agency, 'fbsflow', kind, subject, concat_ws(': ', %(state)s::text, nullif(%(outcome)s, '')), id
FROM finished;

-- name: postpone
-- Only the first is audited: an outage would add a row for every message, every minute.
WITH postponed AS (
    UPDATE fbsflow.outbox SET attempts = attempts + 1, outcome = %(outcome)s
    WHERE id = ANY (%(ids)s::uuid[]) AND state = 'waiting'
    RETURNING id, agency, kind, subject, attempts
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message)
SELECT agency, 'fbsflow', kind, subject, 'waiting: ' || %(outcome)s, id FROM postponed WHERE attempts = 1;
