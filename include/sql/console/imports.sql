-- name: history
SELECT id, at, agencies, source, imported_by, summary, wording FROM fbsflow.imports
WHERE (%(agency)s::text IS NULL OR %(agency)s = ANY (agencies))
  AND (%(permitted)s::text[] IS NULL OR agencies <@ %(permitted)s AND agencies <> '{}')
ORDER BY id DESC LIMIT %(limit)s OFFSET %(offset)s;

-- name: waiting
SELECT id, agency, name, uploaded_by, uploaded_at FROM fbsflow.import_uploads
WHERE expires_at > now() AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s))
ORDER BY id DESC;

-- name: get
SELECT id, agency, name, uploaded_by, uploaded_at, expires_at, options, preview FROM fbsflow.import_uploads
WHERE id = %(id)s AND expires_at > now();

-- name: body
SELECT body FROM fbsflow.import_uploads WHERE id = %(id)s;

-- name: add
INSERT INTO fbsflow.import_uploads (agency, name, uploaded_by, body, options, preview)
VALUES (%(agency)s, %(name)s, %(by)s, %(body)b, %(options)s, %(preview)s) RETURNING id;

-- name: remove
DELETE FROM fbsflow.import_uploads WHERE id = %(id)s;
