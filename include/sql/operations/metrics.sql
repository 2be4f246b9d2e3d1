-- name: last_success
SELECT job, (SELECT max(at) FROM fbsflow.runs r WHERE r.job = j.job AND ok) FROM unnest(%(jobs)s::text[]) j (job);

-- name: failing
-- An agency without work gets no row of its own, so a later success for all agencies clears it too.
WITH latest AS (
    SELECT j.job, r.* FROM unnest(%(jobs)s::text[]) j (job), LATERAL (
        SELECT own.* FROM library.agencies a, LATERAL (
            SELECT agency, ok, at FROM fbsflow.runs WHERE job = j.job AND agency = a.isil
            ORDER BY at DESC LIMIT 1) own
        UNION ALL
        (SELECT agency, ok, at FROM fbsflow.runs WHERE job = j.job AND agency IS NULL
         ORDER BY agency DESC, at DESC LIMIT 1)
    ) r
)
SELECT job, agency, NOT ok AND NOT EXISTS (
    SELECT FROM latest later
    WHERE later.job = l.job AND later.ok AND later.at > l.at AND (later.agency IS NULL OR l.agency IS NULL))
FROM latest l;

-- name: staff_tasks
SELECT kind, count(*) FROM fbsflow.staff_tasks WHERE closed_at IS NULL GROUP BY kind;

-- name: parked
SELECT count(*) FROM fbsflow.inbox WHERE state = 'parked';
