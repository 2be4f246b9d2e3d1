-- name: own
SELECT name, source, saved_at, saved_by FROM fbsflow.notices_templates WHERE agency = %(agency)s ORDER BY name;

-- name: save
INSERT INTO fbsflow.notices_templates (agency, name, source, saved_by)
VALUES (%(agency)s, %(name)s, %(source)s, %(by)s)
ON CONFLICT (agency, name) DO UPDATE SET source = excluded.source, saved_by = excluded.saved_by, saved_at = now();

-- name: remove
DELETE FROM fbsflow.notices_templates WHERE agency = %(agency)s AND name = %(name)s;
