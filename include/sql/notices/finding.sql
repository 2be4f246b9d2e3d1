-- The first three queries each give one row per notice: the loaner, its loans and their occasions.

-- name: visits
-- With `again`, also what has had its receipt. A pause longer than `pause` begins a new visit.
WITH events AS (
    SELECT loaner, id AS loan, '' AS occasion, loaned_at AS at, branch, automatic, primary_loaner
    FROM library.loans
    WHERE %(kind)s = 'loan-receipt' AND agency = %(agency)s AND loaned_at BETWEEN %(since)s AND %(until)s
      AND (returned_at IS NULL OR returned_at > %(until)s)
    UNION ALL
    SELECT l.loaner, l.id, r.id, r.renewed_at, r.branch, false, l.primary_loaner
    FROM library.renewals r JOIN library.loans l ON (l.agency, l.id) = (r.agency, r.loan)
    WHERE %(kind)s = 'loan-receipt' AND r.agency = %(agency)s AND r.renewed_at BETWEEN %(since)s AND %(until)s
      AND (l.returned_at IS NULL OR l.returned_at > %(until)s)
    UNION ALL
    SELECT loaner, id, '', returned_at, coalesce(returned_branch, branch), false, NULL
    FROM library.loans
    WHERE %(kind)s = 'return-receipt' AND agency = %(agency)s AND returned_at BETWEEN %(since)s AND %(until)s
), untold AS (
    SELECT e.*, (at - lag(at) OVER place > %(pause)s) IS TRUE AS begins
    FROM events e
    WHERE loaner IS NOT NULL AND (%(loaner)s::text IS NULL OR loaner = %(loaner)s)
      AND (%(again)s OR NOT EXISTS (
          SELECT FROM fbsflow.notices_loans
          WHERE (agency, kind, loan, occasion) = (%(agency)s, %(kind)s, e.loan, e.occasion)))
    WINDOW place AS (PARTITION BY loaner, branch, automatic, primary_loaner ORDER BY at)
), numbered AS (
    SELECT *, sum(begins::int) OVER (PARTITION BY loaner, branch, automatic, primary_loaner ORDER BY at) AS visit
    FROM untold
)
SELECT loaner, array_agg(loan) AS loans, array_agg(occasion) AS occasions
FROM numbered
GROUP BY loaner, branch, automatic, primary_loaner, visit
HAVING %(again)s OR max(at) <= %(until)s::timestamptz - %(pause)s
ORDER BY max(at) DESC

-- name: due
WITH held AS (
    SELECT id, loaner, loaned_at, due_on FROM library.loans WHERE agency = %(agency)s AND returned_at IS NULL
    UNION ALL
    SELECT id, loaner, loaned_at, due_on FROM library.loans
    WHERE agency = %(agency)s AND returned_at > %(until)s
)
SELECT l.loaner, array_agg(l.id) AS loans, array_agg(to_char(d.due_on, 'YYYY-MM-DD')) AS occasions
FROM held l,
LATERAL (SELECT greatest(l.due_on, max(due_on)) AS due_on FROM library.renewals
         WHERE (agency, loan) = (%(agency)s, l.id) AND renewed_at::date <= %(day)s) d
WHERE l.loaner IS NOT NULL AND (%(loaner)s::text IS NULL OR l.loaner = %(loaner)s)
  AND l.loaned_at::date <= %(day)s AND l.due_on <= %(last_day)s AND d.due_on BETWEEN %(day)s AND %(last_day)s
  AND (%(again)s OR NOT EXISTS (
      SELECT FROM fbsflow.notices_loans
      WHERE (agency, kind, loan, occasion) = (%(agency)s, 'due-soon', l.id, to_char(d.due_on, 'YYYY-MM-DD'))))
GROUP BY l.loaner

-- name: debtors
SELECT DISTINCT loaner, '{}'::text[] AS loans, '{}'::text[] AS occasions
FROM fbsflow.stated_balances b
WHERE agency = %(agency)s
  AND NOT EXISTS (SELECT FROM fbsflow.notices WHERE (agency, month, loaner) = (b.agency, %(month)s, b.loaner))

-- name: queue
WITH found AS MATERIALIZED (
    SELECT gen_random_uuid() AS id, * FROM (
{found}
    ) due
), made AS (
    INSERT INTO fbsflow.notices (id, agency, kind, loaner, month, created_at)
    SELECT id, %(agency)s, %(kind)s, loaner, %(month)s, %(until)s FROM found
), told AS (
    INSERT INTO fbsflow.notices_loans (agency, kind, loan, occasion, notice)
    SELECT %(agency)s, %(kind)s, unnest(loans), unnest(occasions), id FROM found
)
SELECT id FROM found;

-- name: start
-- Not before there are loans, as notices may be switched on days ahead of the first import.
WITH first AS (
    INSERT INTO fbsflow.notices_starts (agency, receipts_from)
    SELECT %(agency)s, %(from)s
    WHERE (SELECT min(loaned_at) FROM library.loans WHERE agency = %(agency)s) IS NOT NULL
    ON CONFLICT DO NOTHING RETURNING receipts_from
)
SELECT receipts_from FROM first
UNION ALL SELECT receipts_from FROM fbsflow.notices_starts WHERE agency = %(agency)s;
