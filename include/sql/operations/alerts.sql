-- A retry may have fixed some of the run's failures.
SELECT agency, summary FROM (
    SELECT DISTINCT ON (agency) agency, ok, summary FROM fbsflow.runs
    WHERE job = %(job)s AND run_id = %(run_id)s
    ORDER BY agency, id DESC
) latest
WHERE NOT ok
ORDER BY agency NULLS FIRST;
