-- name: list
SELECT n.id, n.agency, n.kind, n.loaner, n.state, n.channel, n.outcome, n.repeats, n.created_at,
       (SELECT name FROM library.loaners WHERE (agency, number) = (n.agency, n.loaner)) AS name
FROM fbsflow.notices n
WHERE n.agency = %(agency)s
  AND (%(loaners)s::text[] IS NULL OR n.loaner = ANY (%(loaners)s))
  AND (%(state)s = 'all' OR n.state = %(state)s)
ORDER BY n.created_at DESC
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
SELECT agency FROM fbsflow.notices WHERE id = %(id)s;

-- name: last_failed
SELECT id FROM fbsflow.notices WHERE (agency, loaner, state) = (%(agency)s, %(loaner)s, 'failed')
ORDER BY created_at DESC LIMIT 1;

-- name: letter_days
-- The days are found one index probe at a time, and only this page's are counted.
WITH RECURSIVE days (day) AS (
    SELECT max(letter_day) FROM fbsflow.notices WHERE agency = %(agency)s
    UNION ALL
    SELECT (SELECT max(letter_day) FROM fbsflow.notices WHERE agency = %(agency)s AND letter_day < days.day)
    FROM days WHERE day IS NOT NULL
)
SELECT day, counted.* FROM (
    SELECT day FROM days WHERE day IS NOT NULL AND fbsflow.console_holds(day::text, %(search)s)
    LIMIT %(limit)s OFFSET %(offset)s
) page,
LATERAL (
    SELECT count(*) FILTER (WHERE state IN ('ready', 'sent')) AS letters, count(*) FILTER (WHERE state = 'ready') AS new
    FROM fbsflow.notices WHERE (agency, letter_day) = (%(agency)s, page.day)
) counted
ORDER BY day DESC;
