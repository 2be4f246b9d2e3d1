-- name: list
SELECT n.id, n.agency, n.kind, n.loaner, n.state, n.channel, n.outcome, n.wording, n.repeats, n.created_at,
       (SELECT name FROM library.loaners WHERE (agency, number) = (n.agency, n.loaner)) AS name,
       c.state AS copy_state, c.status, c.recipient,
       (SELECT name FROM library.loaners WHERE (agency, number) = (n.agency, c.recipient)) AS recipient_name
FROM (
    SELECT * FROM fbsflow.notices n
    WHERE n.agency = %(agency)s
      AND (%(loaners)s::text[] IS NULL OR n.loaner = ANY (%(loaners)s))
      AND (%(state)s = 'all' OR n.state = %(state)s OR %(state)s = 'unanswered' AND n.id = ANY (ARRAY(
          SELECT notice FROM fbsflow.notices_copies WHERE agency = %(agency)s AND state = 'unanswered')))
    ORDER BY n.created_at DESC
    LIMIT %(limit)s OFFSET %(offset)s
) n
LEFT JOIN LATERAL (SELECT state, status, recipient FROM fbsflow.notices_copies WHERE notice = n.id
                   ORDER BY channel = n.channel IS NOT TRUE, made_at DESC LIMIT 1) c ON true
ORDER BY n.created_at DESC;

-- name: get
SELECT id, agency, kind, loaner, state, outcome, wording,
       (SELECT name FROM library.loaners WHERE (agency, number) = (n.agency, n.loaner)) AS name
FROM fbsflow.notices n WHERE id = %(id)s;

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
