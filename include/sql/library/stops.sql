-- name: every
SELECT agency, integration, stopped_at, stopped_by FROM fbsflow.stops
WHERE %(agency)s::text IS NULL OR agency = %(agency)s
ORDER BY agency, integration;

-- name: stop
INSERT INTO fbsflow.stops (agency, integration, stopped_by) VALUES (%(agency)s, %(integration)s, %(by)s)
ON CONFLICT DO NOTHING;

-- name: start
DELETE FROM fbsflow.stops WHERE (agency, integration) = (%(agency)s, %(integration)s);
