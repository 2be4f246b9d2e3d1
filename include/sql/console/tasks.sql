-- name: list
WITH found AS MATERIALIZED (
    SELECT id FROM fbsflow.staff_tasks
    WHERE fbsflow.console_words(text) @@ fbsflow.console_beginnings(%(search)s)
      -- What the page masks is not searched, or it could be guessed a digit at a time.
      AND fbsflow.console_words(regexp_replace(text, '\d{6}[- ]?\d{4}(?!\w)', '', 'g'))
          @@ fbsflow.console_beginnings(%(search)s)
)
SELECT id, agency, kind, subject, text, wording, hold, opened_at, closed_at, closed_by FROM fbsflow.staff_tasks
WHERE CASE WHEN %(closed)s THEN closed_at IS NOT NULL ELSE closed_at IS NULL END
  AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s))
  AND (%(search)s = '' OR kind = ANY (%(kinds)s) OR id = substring(%(search)s FROM '^\d{1,18}$')::bigint
       OR id IN (SELECT id FROM found))
ORDER BY id DESC
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
SELECT id, agency, kind, subject, wording, closed_at FROM fbsflow.staff_tasks WHERE id = %(id)s;
