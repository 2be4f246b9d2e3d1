-- name: has_more_than
SELECT EXISTS (SELECT FROM library.balances WHERE agency = %(agency)s OFFSET %(few)s);

-- name: last_count
SELECT counted_at, took, totals FROM fbsflow.console_debtor_totals WHERE agency = %(agency)s;

-- name: keep_count
INSERT INTO fbsflow.console_debtor_totals VALUES (%(agency)s, %(at)s, %(took)s, %(totals)s)
ON CONFLICT (agency) DO UPDATE SET counted_at = excluded.counted_at, took = excluded.took, totals = excluded.totals;

-- name: keep_states
WITH differing AS (
    SELECT bill_number, present.state
    FROM (SELECT bill_number, coalesce(reason, state) AS state FROM fbsflow.oir_balances WHERE agency = %(agency)s) present
    FULL JOIN (SELECT * FROM fbsflow.console_debtor_states WHERE agency = %(agency)s) kept USING (bill_number)
    WHERE present.state IS DISTINCT FROM kept.state
), gone AS (
    DELETE FROM fbsflow.console_debtor_states
    WHERE agency = %(agency)s AND bill_number IN (SELECT bill_number FROM differing WHERE state IS NULL)
)
INSERT INTO fbsflow.console_debtor_states SELECT %(agency)s, bill_number, state FROM differing WHERE state IS NOT NULL
ON CONFLICT (agency, bill_number) DO UPDATE SET state = excluded.state;

-- name: claims
-- The page's bills are chosen first, each way by its own index. What is shown of them is as of now.
WITH chosen AS (
    (SELECT bill_number FROM library.balances WHERE %(by)s = 'all' AND agency = %(agency)s
     ORDER BY bill_number DESC LIMIT %(limit)s::int + %(offset)s::int)
    UNION
    (SELECT bill_number FROM fbsflow.console_debtor_states WHERE (agency, state) = (%(agency)s, %(by)s)
     ORDER BY bill_number DESC LIMIT %(limit)s::int + %(offset)s::int)
    UNION
    SELECT bill_number FROM library.balances WHERE %(by)s = 'search' AND (agency, bill_number) = (%(agency)s, %(search)s)
    UNION
    SELECT b.bill_number FROM unnest(%(loaners)s::text[]) found (number),
    LATERAL (SELECT bill_number FROM library.balances WHERE (agency, loaner) = (%(agency)s, number) OFFSET 0) b
    UNION
    SELECT bill_number FROM fbsflow.oir_claims WHERE account = %(account)s::uuid
    ORDER BY bill_number DESC LIMIT %(limit)s OFFSET %(offset)s
)
SELECT shown.* FROM chosen,
LATERAL (
    SELECT b.agency, b.bill_number, b.loaner, b.kind, b.state, b.reason, b.account, b.amount, o.owed,
           CASE WHEN b.reason IS DISTINCT FROM 'impossible_date' THEN b.created_at END AS created_at,
           (SELECT name FROM library.loaners WHERE (agency, number) = (b.agency, b.loaner)) AS name
    FROM fbsflow.oir_balances b JOIN library.balances_owed o USING (agency, bill_number)
    WHERE (b.agency, b.bill_number) = (%(agency)s, chosen.bill_number) OFFSET 0
) shown
ORDER BY shown.bill_number DESC;

-- name: accounts
SELECT a.*, claims.*, (SELECT name FROM library.loaners WHERE (agency, number) = (a.agency, a.loaner)) AS name
FROM (
    SELECT id, agency, loaner, created_at, suspended_at, closed FROM fbsflow.oir_accounts
    WHERE agency = %(agency)s AND (%(loaners)s::text[] IS NULL OR loaner = ANY (%(loaners)s))
      AND (%(state)s <> 'suspended' OR suspended_at IS NOT NULL)
      AND (%(state)s <> 'concerned' OR id IN (
          SELECT account FROM fbsflow.oir_claims WHERE agency = %(agency)s AND noticed <> '{}'))
    ORDER BY created_at DESC, id DESC LIMIT %(limit)s OFFSET %(offset)s
) a,
LATERAL (
    SELECT count(*) AS claims, coalesce(sum(o.amount), 0.00) AS amount, coalesce(sum(o.owed), 0.00) AS owed
    FROM fbsflow.oir_claims_owed o WHERE o.account = a.id
) claims
ORDER BY a.created_at DESC, a.id DESC;

-- name: account
SELECT agency, (SELECT name FROM library.loaners WHERE (agency, number) = (a.agency, a.loaner)) AS name,
       (SELECT name FROM library.loaners WHERE (agency, number) = (a.agency, a.party)) AS party_name,
       ARRAY(SELECT DISTINCT unnest(noticed) FROM fbsflow.oir_claims WHERE account = a.id) AS concerns,
       ARRAY(SELECT former_bill FROM fbsflow.oir_claims
             WHERE account = a.id AND former_bill IS NOT NULL ORDER BY 1) AS moved
FROM fbsflow.oir_accounts a WHERE id = %(id)s;

-- name: set_aside
SELECT s.id, s.agency, s.source, s.change, s.bill_number, (s.data ->> 'amount')::numeric AS amount, s.seen_at,
       b.loaner, (SELECT name FROM library.loaners WHERE (agency, number) = (b.agency, b.loaner)) AS name,
       s.source = 'payments' AND c.cancelled_at IS NULL AND c.state <> 'deleted' AND c.paid_at_desk < (
           SELECT sum(paid) FROM fbsflow.set_aside
           WHERE (bill_number, agency) = (s.bill_number, s.agency) AND NOT discarded) AS reducible
FROM (SELECT * FROM fbsflow.set_aside WHERE agency = %(agency)s AND NOT discarded AND %(search)s IN ('', bill_number)
      ORDER BY id DESC LIMIT %(limit)s OFFSET %(offset)s) s
LEFT JOIN library.balances b USING (agency, bill_number)
LEFT JOIN fbsflow.oir_claims c USING (agency, bill_number)
ORDER BY s.id DESC;

-- name: set_aside_row
SELECT agency, bill_number FROM fbsflow.set_aside WHERE id = %(id)s;

-- name: imports
SELECT id, at, source FROM fbsflow.imports i
WHERE %(agency)s = ANY (agencies)
  AND (SELECT true FROM fbsflow.imported_balances WHERE (import_id, agency) = (i.id, %(agency)s) LIMIT 1)
ORDER BY id::text = %(chosen)s DESC, id DESC LIMIT 60;

-- name: names
SELECT number, name FROM library.loaners WHERE agency = %(agency)s AND number = ANY (%(loaners)s);

-- name: parked
SELECT id, agency, kind, outcome, wording, received_at FROM fbsflow.inbox
WHERE state = 'parked' AND kind = ANY (%(kinds)s)
  AND (agency = %(agency)s OR (agency IS NULL AND %(permitted)s::text[] IS NULL))
  AND fbsflow.console_holds(id || ' ' || outcome, %(search)s)
ORDER BY received_at DESC, id
LIMIT %(limit)s OFFSET %(offset)s;
