-- name: open
INSERT INTO fbsflow.staff_tasks AS t (agency, kind, subject, text, wording)
VALUES (%(agency)s, %(kind)s, %(subject)s, %(text)s, %(wording)s)
ON CONFLICT (kind, subject, coalesce(agency, '')) WHERE closed_at IS NULL
DO UPDATE SET text = excluded.text, wording = excluded.wording WHERE t.text <> excluded.text;

-- name: resolve
UPDATE fbsflow.staff_tasks SET closed_at = now(), closed_by = %(by)s
WHERE kind = %(kind)s AND subject = %(subject)s AND agency IS NOT DISTINCT FROM %(agency)s
  AND closed_at IS NULL;

-- name: close
UPDATE fbsflow.staff_tasks SET closed_at = now(), closed_by = %(by)s
WHERE id = %(id)s AND closed_at IS NULL
RETURNING agency, kind;

-- name: still_open
SELECT id, agency, kind, subject, text, opened_at FROM fbsflow.staff_tasks
WHERE closed_at IS NULL AND (%(agency)s::text IS NULL OR agency = %(agency)s)
ORDER BY id;
