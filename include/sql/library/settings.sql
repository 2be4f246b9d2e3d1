-- name: get
SELECT value FROM fbsflow.settings WHERE agency = %(agency)s AND section = %(section)s;

-- name: lock
INSERT INTO fbsflow.settings AS s (agency, section, value) VALUES (%(agency)s, %(section)s, '{}')
ON CONFLICT (agency, section) DO UPDATE SET value = s.value
RETURNING value;

-- name: set
UPDATE fbsflow.settings SET value = %(value)s WHERE agency = %(agency)s AND section = %(section)s;
