-- name: usual
-- The average of the days, or for statements the months, on which notices of this kind went out unasked.
-- Only earlier runs count, so that no later run can release a hold.
SELECT coalesce(avg(notices), 0) FROM (
    SELECT count(*) AS notices FROM fbsflow.notices
    WHERE agency = %(agency)s AND kind = %(kind)s AND created_at < %(now)s
      AND created_at > %(now)s::timestamptz - interval '100 days'
      AND state IN ('sent', 'ready') AND repeats IS NULL AND (month IS NOT NULL OR kind <> 'balance-statement')
    GROUP BY coalesce(month, created_at::date)
) periods;

-- name: mark
UPDATE fbsflow.notices SET unusual = true, waits_for = 'approval' WHERE id = ANY (%(ids)b::uuid[]);

-- name: runs
-- The unusual runs that still have a notice waiting. `size` also counts those that were approved or declined.
SELECT created_at, count(*) AS size, array_agg(id) FILTER (WHERE state = 'waiting') AS waiting
FROM fbsflow.notices
WHERE agency = %(agency)s AND kind = %(kind)s AND unusual
GROUP BY created_at HAVING bool_or(state = 'waiting');

-- name: unmark
UPDATE fbsflow.notices SET unusual = false, waits_for = nullif(waits_for, 'approval')
WHERE id = ANY (%(ids)b::uuid[]);

-- name: keep_back
UPDATE fbsflow.notices n
SET waits_for = CASE WHEN e.held THEN 'approval' END, outcome = CASE WHEN e.held THEN %(outcome)s ELSE '' END,
    wording = NULL
FROM unnest(%(ids)b::uuid[], %(held)s::boolean[]) e (id, held)
WHERE n.id = e.id AND n.state = 'waiting'
  AND CASE WHEN e.held THEN n.outcome <> %(outcome)s ELSE n.waits_for = 'approval' END;

-- name: revive
UPDATE fbsflow.notices SET state = 'waiting', waits_for = 'approval', outcome = '', wording = NULL, finished_at = NULL
WHERE id = ANY (%(ids)b::uuid[]) AND state = 'dropped' AND unusual;

-- name: orphans
SELECT subject FROM fbsflow.holds h
WHERE agency = %(agency)s AND kind = %(kind)s
  AND NOT EXISTS (SELECT FROM fbsflow.notices WHERE id = CASE WHEN h.kind = %(kind)s THEN h.subject::uuid END);
