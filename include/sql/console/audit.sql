-- name: list
WITH visible AS NOT MATERIALIZED (
    SELECT *, (SELECT true FROM fbsflow.outbox WHERE id = message
               UNION ALL SELECT true FROM fbsflow.inbox WHERE id = message LIMIT 1) AS has_message
    FROM fbsflow.audit
    WHERE (%(agency)s::text IS NULL OR agency = %(agency)s)
      AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s))
      AND (NOT %(people)s OR actor <> 'fbsflow')
)
-- One branch for each index, so that none reads further than this page.
(SELECT * FROM visible WHERE %(search)s = '' ORDER BY id DESC LIMIT %(limit)s::int + %(offset)s::int)
UNION
(SELECT * FROM visible WHERE %(search)s <> '' AND left(subject, 100) = %(search)s
 ORDER BY id DESC LIMIT %(limit)s::int + %(offset)s::int)
UNION
(SELECT * FROM visible WHERE %(search)s <> '' AND action = %(search)s
 ORDER BY id DESC LIMIT %(limit)s::int + %(offset)s::int)
UNION
(SELECT * FROM visible WHERE %(search)s <> '' AND actor <> 'fbsflow' AND lower(actor) = lower(%(search)s)
 ORDER BY id DESC LIMIT %(limit)s::int + %(offset)s::int)
ORDER BY id DESC
LIMIT %(limit)s OFFSET %(offset)s;

-- name: message
SELECT id, agency, 'sent' AS direction, kind, subject, state, outcome, wording, created_at AS at, attempts,
       length(body) AS size, encode(sha256(body), 'hex') AS sha256
FROM fbsflow.outbox WHERE id = %(id)s
UNION ALL
SELECT id, agency, 'received', kind, sender_id, state, outcome, wording, received_at, NULL,
       length(body), encode(sha256(body), 'hex')
FROM fbsflow.inbox WHERE id = %(id)s;

-- name: body
SELECT agency, kind, body FROM fbsflow.outbox WHERE id = %(id)s AND body IS NOT NULL
UNION ALL
SELECT agency, kind, body FROM fbsflow.inbox WHERE id = %(id)s AND body IS NOT NULL;
