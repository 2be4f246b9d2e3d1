-- name: latest_runs
-- A run for all agencies may name any of them, so a limited user is not told what it said.
SELECT *, (SELECT wording FROM fbsflow.runs r
           WHERE NOT latest.ok AND (r.job, r.at, r.summary) = (latest.job, latest.last_at, latest.summary)
           LIMIT 1) AS wording
FROM (
    SELECT DISTINCT ON (job, agency) job, agency, last_at, last_ok AS ok,
           CASE WHEN agency IS NOT NULL OR %(permitted)s::text[] IS NULL THEN last_summary ELSE 'failed' END
               AS summary,
           max(last_success) OVER (PARTITION BY job, agency) AS last_success
    FROM fbsflow.console_run_days
    WHERE agency IS NULL OR agency = ANY (%(shown)s)
    ORDER BY job, agency, day DESC
) latest ORDER BY last_at;

-- name: days
SELECT d.day::date, coalesce(sum(r.successes), 0) AS successes, coalesce(sum(r.failures), 0) AS failures,
       coalesce(sum(r.successes + r.failures), 0) AS total
FROM generate_series(current_date - 29, current_date, '1 day') d (day)
LEFT JOIN fbsflow.console_run_days r
    ON r.day = d.day::date AND r.job = ANY (%(jobs)s) AND (r.agency IS NULL OR r.agency = ANY (%(shown)s))
GROUP BY d.day ORDER BY d.day;

-- name: open_tasks
SELECT count(*) AS count, min(opened_at) AS oldest FROM fbsflow.staff_tasks
WHERE closed_at IS NULL
  AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s));

-- name: open_invoices
SELECT count(*) AS count, min(received_at) AS oldest FROM fbsflow.invoices
WHERE state = 'open'
  AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s));
