-- name: list
SELECT id, agency, kind, subject, text, opened_at, closed_at, closed_by FROM fbsflow.staff_tasks
WHERE CASE WHEN %(closed)s THEN closed_at IS NOT NULL ELSE closed_at IS NULL END
  AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s))
  -- What the page masks is not searched, or it could be guessed a digit at a time.
  AND (kind = ANY (%(kinds)s) OR fbsflow.console_holds(
      regexp_replace(id || ' ' || kind || ' ' || text, '\d{6}[- ]?\d{4}(?!\w)', '', 'g'), %(search)s))
ORDER BY id DESC
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
SELECT id, agency, kind, subject, closed_at FROM fbsflow.staff_tasks WHERE id = %(id)s;
