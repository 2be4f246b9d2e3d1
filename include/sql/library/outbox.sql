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
    SET state = %(state)s, outcome = %(outcome)s, wording = %(wording)s, finished_at = now(),
        attempts = attempts + (%(state)s <> 'dropped')::int
    WHERE id = ANY (%(ids)s::uuid[]) AND state = 'waiting'
    RETURNING id, agency, kind, subject
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message, wording)
SELECT agency, 'fbsflow', kind, subject, concat_ws(': ', %(state)s::text, nullif(%(outcome)s, '')), id,
       %(audit_wording)s
FROM finished;

-- name: postpone
-- Only a new cause is audited: an outage would add a row for every message, every minute.
WITH postponed AS (
    UPDATE fbsflow.outbox o SET attempts = o.attempts + 1, outcome = %(outcome)s, wording = %(wording)s
    FROM fbsflow.outbox before
    WHERE o.id = ANY (%(ids)s::uuid[]) AND o.state = 'waiting' AND before.id = o.id
    RETURNING o.id, o.agency, o.kind, o.subject, o.outcome <> before.outcome AS is_news
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message, wording)
SELECT agency, 'fbsflow', kind, subject, 'waiting: ' || %(outcome)s, id, %(audit_wording)s
FROM postponed WHERE is_news;
