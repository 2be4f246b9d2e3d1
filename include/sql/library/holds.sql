-- name: lock
-- One writer at a time, so that a hold's ids are committed in order and `up_to` means "as it was shown".
SELECT pg_advisory_xact_lock(hashtextextended('hold ' || %(agency)s || ' ' || %(kind)s, 0));

-- name: any
SELECT true FROM fbsflow.holds
WHERE (agency, kind) = (%(agency)s, %(kind)s) AND (%(among)s::text[] IS NULL OR subject = ANY (%(among)s))
LIMIT 1;

-- name: release
-- EXCEPT, as it is always hashed or sorted. A join could be planned for a table that was empty a moment ago.
WITH doubted AS (SELECT * FROM json_to_recordset(%(items)s::json) d (subject text, fingerprint text)),
present AS (
    SELECT * FROM doubted
    UNION ALL SELECT * FROM json_to_recordset(%(fine)s::json) f (subject text, fingerprint text)
),
examined AS MATERIALIZED (
    SELECT subject, fingerprint, state FROM fbsflow.holds
    WHERE (agency, kind) = (%(agency)s, %(kind)s) AND (%(among)s::text[] IS NULL OR subject = ANY (%(among)s))
),
gone AS (
    (SELECT subject FROM examined WHERE state = 'held' EXCEPT SELECT subject FROM doubted)
    UNION ALL
    (SELECT subject FROM (SELECT subject, fingerprint FROM examined EXCEPT SELECT * FROM present) changed
     INTERSECT SELECT subject FROM present)
)
DELETE FROM fbsflow.holds
WHERE (agency, kind) = (%(agency)s, %(kind)s) AND subject = ANY (ARRAY(SELECT subject FROM gone));

-- name: add
INSERT INTO fbsflow.holds AS h (agency, kind, subject, fingerprint, count, amount, loaner, note, data)
SELECT %(agency)s, %(kind)s, d.*
FROM json_to_recordset(%(items)s::json)
    d (subject text, fingerprint text, count integer, amount numeric, loaner text, note jsonb, data jsonb)
ON CONFLICT (subject, kind, agency) DO UPDATE SET note = excluded.note, data = excluded.data
WHERE h.state = 'held' AND (h.note, h.data) IS DISTINCT FROM (excluded.note, excluded.data);

-- name: kept_back
SELECT subject FROM fbsflow.holds
WHERE (agency, kind) = (%(agency)s, %(kind)s) AND state <> 'approved'
  AND (%(among)s::text[] IS NULL OR subject = ANY (%(among)s));

-- name: forget
DELETE FROM fbsflow.holds
WHERE (agency, kind) = (%(agency)s, %(kind)s) AND (%(among)s::text[] IS NULL OR subject = ANY (%(among)s))
RETURNING state;

-- name: decide
WITH decided AS (
    UPDATE fbsflow.holds SET state = %(state)s, decided_at = now(), decided_by = %(by)s
    WHERE (agency, kind) = (%(agency)s, %(kind)s)
      AND (state = 'held' OR (state = 'declined' AND %(state)s::text = 'approved'
                              AND (%(ids)s::bigint[] IS NOT NULL OR %(among)s::text[] IS NOT NULL)))
      AND (%(ids)s::bigint[] IS NULL OR id = ANY (%(ids)s::bigint[]))
      AND (%(among)s::text[] IS NULL OR subject = ANY (%(among)s))
      AND (%(up_to)s::bigint IS NULL OR id <= %(up_to)s)
    RETURNING *
)
SELECT * FROM decided ORDER BY id;

-- name: totals
SELECT sum(count) AS count, sum(amount) AS amount, max(id) AS newest FROM fbsflow.holds
WHERE (agency, kind, state) = (%(agency)s, %(kind)s, 'held')
HAVING count(*) > 0;

-- name: keep_totals
UPDATE fbsflow.staff_tasks SET hold = %(totals)s::jsonb
WHERE (kind, subject, coalesce(agency, '')) = (%(kind)s, %(agency)s, %(agency)s) AND closed_at IS NULL;

-- name: waiting
-- A task that someone has closed still has the totals, as closing it releases nothing.
SELECT t.agency, t.kind, t.hold AS totals, oldest.held_at AS since
FROM (SELECT DISTINCT ON (agency, kind) agency, kind, hold FROM fbsflow.staff_tasks
      WHERE hold IS NOT NULL AND (%(agency)s::text IS NULL OR agency = %(agency)s)
      ORDER BY agency, kind, id DESC) t,
LATERAL (SELECT held_at FROM fbsflow.holds WHERE (agency, kind, state) = (t.agency, t.kind, 'held')
         ORDER BY agency, kind, state, id LIMIT 1) oldest
ORDER BY since, t.agency, t.kind;

-- name: items
SELECT * FROM fbsflow.holds WHERE (agency, kind, state) = (%(agency)s, %(kind)s, %(state)s)
ORDER BY id LIMIT %(limit)s OFFSET %(offset)s;
