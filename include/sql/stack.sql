-- name: last_outcome
SELECT coalesce(max(id), 0) FROM fbsflow.runs;

-- name: outcomes
-- Switching a DAG on starts a scheduled run too. Whichever of the two found the work is the one to tell of.
WITH since AS (SELECT * FROM fbsflow.runs WHERE job = %(job)s AND id > %(since)s),
best AS (
    SELECT run_id FROM since GROUP BY run_id
    ORDER BY bool_or(NOT ok) DESC, bool_or(agency IS NOT NULL) DESC, min(id)
    LIMIT 1
)
SELECT agency, ok, summary FROM since JOIN best USING (run_id)
GROUP BY agency, ok, summary
ORDER BY agency NULLS FIRST, min(id);

-- name: airflow_has_tables
SELECT to_regclass('alembic_version') IS NOT NULL;
