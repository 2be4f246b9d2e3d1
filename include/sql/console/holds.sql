-- name: items
SELECT h.*, (SELECT name FROM library.loaners WHERE (agency, number) = (h.agency, h.loaner)) AS name
FROM (
    SELECT * FROM fbsflow.holds
    WHERE (agency, kind, state) = (%(agency)s, %(kind)s, %(state)s) AND (%(search)s = '' OR subject = %(search)s)
    ORDER BY agency, kind, state, id LIMIT %(limit)s OFFSET %(offset)s
) h
ORDER BY h.id;

-- name: with_declined
SELECT a.isil AS agency, k.kind FROM library.agencies a, unnest(%(kinds)s::text[]) k (kind),
LATERAL (SELECT FROM fbsflow.holds WHERE (agency, kind, state) = (a.isil, k.kind, 'declined') LIMIT 1) h
WHERE (%(agency)s::text IS NULL OR a.isil = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR a.isil = ANY (%(permitted)s))
ORDER BY a.isil, k.kind;
