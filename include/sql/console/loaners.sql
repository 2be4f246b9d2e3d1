-- name: list
WITH own AS NOT MATERIALIZED (
    SELECT agency, number, kind, name, city, birth_date, protected, cpr_status, deleted_on
    FROM library.loaners WHERE agency = %(agency)s
), named AS MATERIALIZED (
    -- A query of its own, so that it uses the index of words. Otherwise an unknown name scans every row.
    SELECT * FROM own WHERE fbsflow.console_words(name) @@ fbsflow.console_beginnings(%(name)s)
)
-- One branch for each index, so that none reads further than this page.
(SELECT * FROM own WHERE %(search)s = '' ORDER BY number LIMIT %(limit)s::int + %(offset)s::int)
UNION
(SELECT * FROM own WHERE number IN (%(search)s, upper(%(search)s), %(cpr)s))
UNION
(SELECT * FROM own WHERE number IN (SELECT number FROM library.loaners WHERE (cpr, agency) = (%(cpr)s, %(agency)s)))
UNION
(SELECT * FROM named WHERE %(search)s <> '' LIMIT 1000)
ORDER BY number
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
-- The number is one of the library's, or the stand-in that a staff task has for it.
SELECT l.*, r.name AS responsible_name,
       (SELECT name FROM library.branches WHERE (agency, isil) = (l.agency, l.branch)) AS branch_name,
       (SELECT subscribed FROM fbsflow.cpr_subscriptions WHERE (cpr, agency) = (l.cpr, l.agency)) AS subscribed
FROM library.loaners l
LEFT JOIN library.loaners r ON (r.agency, r.number) = (l.agency, l.responsible)
WHERE l.agency = %(agency)s AND l.number = coalesce(
    (SELECT loaner FROM fbsflow.cpr_references
     WHERE agency = %(agency)s AND id = substring(%(number)s FROM '^ref-(\d{1,18})$')::bigint),
    %(number)s);

-- name: latest_lookup
SELECT asked_by, asked_at, state, outcome FROM fbsflow.cpr_lookups
WHERE (agency, loaner) = (%(agency)s, %(number)s) ORDER BY id DESC LIMIT 1;

-- name: owed
SELECT coalesce(sum(owed), 0.00) AS owed FROM library.balances_owed WHERE (agency, loaner) = (%(agency)s, %(number)s);

-- name: balances
-- OFFSET 0 keeps each view to one bill. Without it, the views are computed for the whole agency.
SELECT b.bill_number, b.kind, b.state, b.reason, b.account, b.amount, page.owed,
       CASE WHEN b.reason IS DISTINCT FROM 'impossible_date' THEN b.created_at END AS created_at
FROM (
    SELECT own.bill_number, own.created_at, o.owed FROM library.balances own,
    LATERAL (SELECT owed FROM library.balances_owed
             WHERE (agency, bill_number) = (own.agency, own.bill_number) OFFSET 0) o
    WHERE (own.agency, own.loaner) = (%(agency)s, %(number)s)
    ORDER BY o.owed = 0, own.created_at DESC, own.bill_number
    LIMIT %(limit)s OFFSET %(offset)s
) page,
LATERAL (SELECT * FROM fbsflow.oir_balances
         WHERE (agency, bill_number) = (%(agency)s, page.bill_number) OFFSET 0) b
ORDER BY page.owed = 0, page.created_at DESC, page.bill_number;

-- name: entries
-- Payments, reductions and write-offs, each with its effect on the amount owed.
SELECT * FROM (
    SELECT agency, bill_number, 'reduction' AS kind, -amount AS amount, created_at AS at
    FROM fbsflow.oir_lowerings WHERE amount > 0 AND id <> 'fbsflow:desk'
    UNION ALL
    SELECT agency, bill_number, 'paid_at_library', -paid, seen_at FROM fbsflow.set_aside
    WHERE paid <> 0 AND NOT discarded
    UNION ALL
    SELECT agency, bill_number, 'paid_at_library', -amount, paid_at FROM library.payments
    UNION ALL
    SELECT agency, bill_number, kind, CASE WHEN kind IN ('payment', 'write_off') THEN -amount ELSE amount END, made_at
    FROM library.debtor_entries
) entries
WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s)
ORDER BY at;
